"""The flows of many variants from one factorisation, against the plain flow of each switched grid."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expt
from expt.networks.topology import grow
from expt.powerflow import plain
from expt.powerflow.contingency import Variant, solve_variants
from tests.nets import saved, town
from tests.outage_nets import at_20_kv, district


def grid_of(net):
    with warnings.catch_warnings(action="ignore"):
        return expt.load([*saved(net), "cost=check"]).grid


def switched(grid, variant):
    closed, stub_pu = grid.lines.closed.copy(), grid.lines.stub_pu.copy()
    closed[list(variant.closed)] = True
    closed[[*variant.out, *variant.opened]] = False
    stub_pu[list(variant.out)] = 0
    supplies = [each for each in grid.supplies if each.bus != variant.lost_source]
    return replace(grid.with_lines(closed=closed, stub_pu=stub_pu), supplies=supplies)


def fed(grid):
    return grow(grid, grid.lines.closed, grid.sources).source >= 0


def drawn_variants(grid, rng):
    """Of up to six changes each, radial or meshed. Each feeds what the grid feeds."""
    found = [Variant()]
    for _ in range(30):
        closing = rng.permutation(np.flatnonzero(~grid.lines.closed))[: rng.integers(4)].tolist()
        opening = rng.permutation(np.flatnonzero(grid.lines.closed))[: rng.integers(3)].tolist()
        lost = int(rng.choice(list(grid.sources))) if len(grid.sources) > 1 and rng.random() < 0.2 else None
        found.append(Variant(tuple(opening[:1]), tuple(closing), tuple(opening[1:]), lost))
    return [each for each in dict.fromkeys(found) if np.array_equal(fed(switched(grid, each)), fed(grid))]


def assert_each_is_the_plain_flow(grid, variants):
    flows = solve_variants(grid, grow(grid, grid.lines.closed, grid.sources), variants)
    for row, variant in enumerate(variants):
        flow = plain.solve(switched(grid, variant))
        if flow.converged and flow.min_voltage_pu < 0.6:  # where the two may give up at different loads
            continue
        assert flows.voltage_pu[row] == pytest.approx(flow.voltage_pu, abs=1e-7, nan_ok=True), variant
        assert flows.loading_percent[row] == pytest.approx(flow.loading_percent, abs=1e-4, nan_ok=True), variant
        sources = list(grid.sources)
        assert flows.supplied_kva[row, sources] == pytest.approx(flow.supplied_kva[sources], abs=0.01, nan_ok=True)


@pytest.fixture(autouse=True)
def quick_to_give_up(monkeypatch):
    monkeypatch.setattr(plain, "MAX_ITERATIONS", 300)


@pytest.mark.slow
@settings(max_examples=7)
@given(st.integers(0, 10_000))
def test_each_variant_has_the_flow_of_the_grid_that_is_switched_so(seed):
    rng = np.random.default_rng(seed)
    net = district(seed)
    net.trafo["shift_degree"] += rng.uniform(-2, 2, len(net.trafo))
    net.trafo["tap_pos"] = rng.integers(-2, 3, len(net.trafo))
    net.ext_grid["va_degree"] = rng.uniform(-2, 2, len(net.ext_grid))
    grid = grid_of(net)
    assert_each_is_the_plain_flow(grid, drawn_variants(grid, rng))


def test_a_coupler_in_a_ring_of_them_may_be_switched():
    grid = grid_of(town())
    singles = [Variant((line,)) for line in np.flatnonzero(grid.lines.closed).tolist()]
    variants = [each for each in singles if fed(switched(grid, each)).all()]
    assert sum(grid.lines.impedance_pu[each.out[0]] == 0 for each in variants) == 4
    assert_each_is_the_plain_flow(grid, variants + drawn_variants(grid, np.random.default_rng(0)))


def test_two_ties_with_no_impedance_may_be_closed_together():
    grid = grid_of(at_20_kv([1, 1], (0, 1), (0, 2), (1, 2, 1, 200, False), (1, 2, 1, 200, False)))
    grid = grid.with_lines(impedance_pu=grid.lines.impedance_pu * [1, 1, 0, 0])
    assert_each_is_the_plain_flow(grid, [Variant((0,), (2, 3))])


def test_a_variant_that_collapses_leaves_the_others_their_solutions():
    grid = grid_of(at_20_kv([5, 5], (0, 1), (0, 2), (1, 2, 200, 200, False), (1, 2, 1, 200, False)))
    variants = [Variant((0,), (3,)), Variant((0,), (2,)), Variant((1,), (3,))]
    flows = solve_variants(grid, grow(grid, grid.lines.closed, grid.sources), variants)
    assert np.isnan(flows.voltage_pu).all(axis=1).tolist() == [False, True, False]
    assert_each_is_the_plain_flow(grid, variants)
