"""The compiled sweep, against Kirchhoff's laws in complex numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from expt.search import jit, radial


@jit.kernel
def solve(tree, flows, case, top, end):
    return radial.solve(tree, radial.in_case(flows, case), top, end, 1e-13)[0]


@settings(deadline=None, max_examples=25, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(1, 12))
def test_a_feeder_obeys_kirchhoff_and_leaves_the_other_nodes_and_cases_alone(seed, top, size):
    rng, end = np.random.default_rng(seed), top + size
    tree, flows = radial.empty_tree(end + 1), radial.empty_flow(2, end + 1)
    tree.parent[top + 1 : end] = [rng.integers(top, node) for node in range(top + 1, end)]
    tree.gain[:], flows.voltage2[:] = rng.uniform(0.95, 1.05, end + 1), 1.1
    for values in (tree.r, tree.x, tree.g, tree.b):
        values[:] = rng.uniform(0, 0.01, end + 1)
    flows.load_p[:], flows.load_q[:] = rng.uniform(-0.1, 0.3, (2, 2, end + 1))
    assert solve(tree, flows, 1, top, end)

    voltage, current = np.full(end + 1, 1.1**0.5, complex), None
    for _ in range(100):
        current = np.conj((flows.load_p[1] + 1j * flows.load_q[1]) / voltage) + (tree.g + 1j * tree.b) * voltage
        for node in range(end - 1, top, -1):
            current[tree.parent[node]] += tree.gain[node] ** 0.5 * current[node]
        for node in range(top + 1, end):
            drop = (tree.r[node] + 1j * tree.x[node]) * current[node]
            voltage[node] = tree.gain[node] ** 0.5 * voltage[tree.parent[node]] - drop
    assert flows.voltage2[1] == pytest.approx(abs(voltage) ** 2)
    assert flows.p[1, top] + 1j * flows.q[1, top] == pytest.approx(voltage[top] * current[top].conjugate())
    assert not flows.p[0].any()


@pytest.mark.parametrize(("load", "has_solution"), [(2.4, True), (2.6, False)])
def test_a_resistor_carries_at_most_a_quarter_of_its_short_circuit_power(load, has_solution):
    tree, flows = radial.empty_tree(2), radial.empty_flow(1, 2)
    tree.gain[:], tree.r[1], flows.voltage2[:], flows.load_p[0, 1] = 1, 0.1, 1, load
    assert solve(tree, flows, 0, 0, 2) == has_solution
