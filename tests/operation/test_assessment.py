"""Many snapshots, screened by the batched flow, against the exact flow in every one."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import expt
from expt.operation import assessment
from expt.operation.planning import as_given
from tests.feeders import random_feeder
from tests.nets import saved, town
from tests.support import folder


def a_year_of(problem, steps, seed, highest=1.9):
    grid = problem.grid
    rng = np.random.default_rng(seed)
    factors = rng.uniform(0.05, highest, (steps, 4))
    of_loads = rng.integers(3, size=len(grid.loads.ids))
    snapshots = expt.Snapshots.of_profiles(grid, factors, of_loads, np.full(len(grid.generators.ids), 3), hours=0.25)
    return expt.criteria_of(problem.criteria.keys, grid, snapshots)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_screening_finds_what_solving_every_snapshot_finds(seed, monkeypatch):
    problem = expt.load([*random_feeder(seed), "cost=check"])
    criteria = replace(a_year_of(problem, 300, seed), shown=1)
    screened = expt.assess(problem.grid, criteria)
    monkeypatch.setattr(assessment, "MAX_UNSCREENED", 300)
    exact = expt.assess(problem.grid, criteria)
    assert len(screened.solved) < 30 and len(exact.solved) == 300
    for name, values in exact.measures.items():
        assert screened.measures[name] == pytest.approx(values, rel=1e-6)
    worst = {each.limit_key: (each.state.case.name, each.value) for each in exact.violations}
    assert worst and {each.limit_key: (each.state.case.name, each.value) for each in screened.violations} == worst
    counts = {each.limit_key: each.cases for each in exact.violations if "voltage" in each.kind}
    assert {each.limit_key: each.cases for each in screened.violations if "voltage" in each.kind} == counts


@pytest.mark.slow
def test_a_collapse_among_many_snapshots_is_found():
    problem = expt.load(["network=matpower", "cost=check"])
    found = expt.assess(problem.grid, replace(a_year_of(problem, 300, 0, highest=5), shown=1))
    assert found.collapses and not found.passes
    assert np.isnan(found.measures["loss_kw"][found.failing[0]])


RING = {
    "buses": "bus,voltage_kv,p_kw,q_kvar|A,10,0,0|B,10,1000,0|C,10,1000,0",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,max_current_a,closed|"
    "ab,A,B,0.01,0,100,yes|ac,A,C,0.01,0,100,yes|bc,B,C,0.01,0,100,no",
    "substations": "bus|A",
}


def test_a_snapshot_may_have_a_topology_of_its_own():
    """Each load draws 57.7 A, so one line that feeds both carries 115%."""
    problem = expt.load([*folder(**RING), "cost=check"])
    usual = as_given(problem.grid)
    outage = replace(usual, name="outage", switched=(("ac", False), ("bc", True)))
    criteria = expt.criteria_of(problem.criteria.keys, problem.grid, expt.Snapshots.of([usual, outage]))
    [violation] = expt.assess(problem.grid, criteria).violations
    assert str(violation) == "line ab (A–B) is loaded to 115.5% (115.5 A), above 100%, in outage"
    radial = expt.radial_grid(problem.grid, criteria)
    found = jax.device_put(radial).outcomes(lambda snapshot: [])
    assert found.overload[:, 0].tolist() == pytest.approx([0, 0.155], abs=1e-3)


def test_a_limit_may_be_relative_to_the_network_as_it_stands():
    problem = expt.load([*folder(**RING), "cost=check", "cost.max_loading_percent=50"])
    grid, criteria = problem.grid, problem.today.no_worse(voltage_pu=0, loading_points=1)
    assert not problem.today.passes and expt.assess(grid, criteria).passes
    assert expt.assess(grid, criteria.scaled(1.015)).passes  # 57.7% becomes 58.6%
    assert not expt.assess(grid, criteria.scaled(1.02)).passes


def test_loads_generators_and_switches_keep_their_ids():
    net = town()
    grid = expt.load([*saved(net), "cost=check"]).grid
    assert len(set(grid.loads.ids)) == len(net.load) and len(set(grid.generators.ids)) == len(net.sgen)
    assert 1000 * grid.loads.power_pu.real == pytest.approx(1000 * net.load["p_mw"].to_numpy())
    assert len(grid.switches) == (net.switch["et"] != "b").sum()
