import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from peer_power_flow import power_grid_model

import expt
from expt.powerflow import batch
from tests.support import ROOT, assert_prices_agree, run

FEEDERS = pd.read_csv(ROOT / "tests/reference/matpower_power_flow.csv").query("pv_buses == 0")
ONE_LEVEL = "cost.levels=[{factor:1,hours:8760,usd_per_kwh:0.06}]"
THREE_BUSES = """function mpc = mine
mpc.baseMVA = 10; % ; not code
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9
  20 1 1 0.5 0 0 1 1 0 11 1 1.1 0.9; 7 1 2/2 0.5 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1.0 10 1];
mpc.branch = [
  20 1 0.05 0.05 0 0 0 0 0 0 1
  20 7 0.05 0.05 0 0 0 0 0 0 1
  1 7 0.05 0.05 0 0 0 0 0 0 0
];
"""


def own_case(text):
    Path("mine.m").write_text(text)
    return ["network=file", "network.path=mine.m", "cost=capacitors", ONE_LEVEL]


@pytest.mark.slow
@pytest.mark.parametrize("feeder", list(FEEDERS.itertuples()), ids=FEEDERS["case"])
def test_every_feeder_matches_matpower(feeder):
    measures = run("solver=evaluate", "network=matpower", f"network.case={feeder.case}", ONE_LEVEL).measures
    assert measures["loss_kw"] == pytest.approx([feeder.loss_kw], rel=1e-4)
    assert measures["min_voltage_pu"] == pytest.approx([feeder.vmin_pu], abs=1e-5)


def random_feeder(seed, buses=12, ties=0):
    """Two sources, odd ids, generation, shunts, charging, transformers and lines in either direction."""
    rng = np.random.default_rng(seed)
    ids, draw = rng.permutation(1000)[:buses] + 1, rng.uniform
    rows = [
        (
            f"{bus} {3 if k < 2 else 1} {draw(0, 1)} {draw(-0.2, 0.5)} {draw(0, 0.05)} {draw(-0.1, 0.3)} 1 1 0 "
            f"{rng.choice([11, 33])} 1 1.1 0.9"
        )
        for k, bus in enumerate(ids)
    ]
    gens = [f"{bus} {draw(0, 2)} {draw(0, 0.5)} 9 -9 {draw(0.98, 1.05)} 1 1" for bus in ids[:4]]
    branches = []
    for number, k in enumerate([*range(2, buses), *range(buses - ties, buses)]):
        first, second = rng.permutation([ids[rng.integers(k)], ids[k]])
        branches.append(
            f"{first} {second} {draw(0.001, 0.03)} {draw(0.001, 0.03)} {draw(0, 0.02)} 0 0 0 "
            f"{rng.choice([0, draw(0.95, 1.05)])} 0 {int(number < buses - 2)}"
        )
    return "mpc.baseMVA=10;" + "".join(
        f"mpc.{name}=[{';'.join(m)}];\n" for name, m in [("bus", rows), ("gen", gens), ("branch", branches)]
    )


@pytest.mark.slow
@given(st.integers(0, 2**32))
def test_random_feeders_match_power_grid_model_by_both_paths(seed):
    problem = expt.load([*own_case(random_feeder(seed)), "cost.tap_lines=[1,5,9]"])
    theirs = power_grid_model(problem.instance.grid)[0].calculate_power_flow(error_tolerance=1e-11)
    branches = theirs["generic_branch"]
    assert problem.before[0].flow.voltage_pu == pytest.approx(theirs["node"]["u_pu"], abs=1e-8)
    assert problem.before[0].flow.loss_kw == pytest.approx(
        (branches["p_from"] + branches["p_to"]).sum() / 1000, rel=1e-6
    )
    assert_prices_agree(problem, problem.sample(jax.random.key(seed), 3))


def test_a_collapse_is_flagged_and_touches_no_other_candidate():
    # One line of 0.1 pu resistance delivers at most 2.5 pu. At 0.9 pu the voltage is 0.9.
    column = np.array([[0.0], [0.1]])
    loads = np.array([[0, 0, 0], [0.9, 2.6, 0.9]])
    flow = batch.solve(batch.Feeder(np.zeros((2, 1), int), np.ones((2, 1)), column, 0 * column, loads, 0 * column))
    assert list(flow.converged) == [True, False, True]
    assert np.asarray(flow.voltage2[1, ::2]) == pytest.approx(0.81)


def test_each_candidate_may_have_its_own_tree_and_a_line_no_impedance():
    # Node 2 hangs with no impedance from node 1 in the first network, and from the root in the second.
    parent, r = np.array([[0, 0], [0, 0], [1, 0]]), np.array([[0.0], [0.1], [0.0]])
    flow = batch.solve(batch.Feeder(parent, np.ones((3, 1)), r, 0 * r, np.array([[0], [0], [0.9]]), 0 * r))
    assert np.asarray(flow.voltage2[2]) == pytest.approx([0.81, 1.0])


def test_unit_conversions_after_the_matrices_are_applied():
    in_kw = THREE_BUSES.replace("20 1 1 0.5", "20 1 1000 500").replace("2/2 0.5", "1e3 500")
    converted = run("solver=evaluate", *own_case(in_kw + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;"))
    assert converted.total_cost == pytest.approx(run("solver=evaluate", *own_case(THREE_BUSES)).total_cost)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0 0 0\n];", "0 0 1\n];", "closes a loop"),
        ("7 0.05 0.05 0 0 0 0 0 0 1", "7 0.05 0.05 0 0 0 0 0 0 0", "bus 7 is not fed"),
        ("mpc.gen =", "mpc = scale_load(2, mpc);\nmpc.gen =", 'line 5: "mpc = scale_load(2, mpc)" is not understood'),
        ("mpc.gen =", "mpc.dcline = [1 7 1];\nmpc.gen =", "mpc.dcline is not modelled"),
        ("  20 7", "  20 8", 'row 2: to_bus "8" is not among the buses'),
        ("2/2", "two", 'line 4: the cell "two"'),
        (" 11 ", " 0 ", "network.kv="),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(old, new, words):
    with pytest.raises(expt.InputError, match=re.escape(words)):
        expt.load(own_case(THREE_BUSES.replace(old, new)))


def test_a_voltage_controlled_bus_is_refused_by_name():
    with pytest.raises(expt.InputError, match="bus 400 is voltage-controlled"):
        expt.load(["network=matpower", "network.case=case4_dist"])
