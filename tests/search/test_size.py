"""Small networks load and compile nothing that they do not need, and large ones are planned in parts."""

import itertools
import subprocess
import sys
import time
from pathlib import Path

import generated
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expt
from expt import clock
from expt.measures.buildout.network import Network
from expt.networks.disjoint import DisjointSet
from expt.networks.parts import parts
from expt.networks.topology import components
from expt.problems.expansion import problem as expansion
from expt.problems.works import cost as reinforcement
from expt.problems.works import reasons
from expt.search.capacitors.pricing import NearPrices
from expt.search.expansion import strategy as reconfiguring
from expt.search.expansion.listing import least_losses
from expt.search.reinforcement import strategy as reinforcing
from tests.support import QUIET, folder, run

HEAVY = ("numba", "matplotlib", "mlflow", "optuna", "pandapower")
SHOW_LOADED = f"""
import atexit, sys
atexit.register(lambda: print([name for name in {HEAVY} if name in sys.modules]))
from expt.cli import main
main()
"""


@pytest.mark.parametrize(
    ("cost", "loaded"), [("check", []), ("reconfiguration", []), ("capacitors", ["numba"])], ids=str
)
def test_a_command_loads_only_what_it_uses(cost, loaded):
    line = [sys.executable, "-c", SHOW_LOADED, *QUIET, "network=matpower", "network.case=case33bw", f"cost={cost}"]
    assert subprocess.run(line, capture_output=True, text=True, check=True).stdout.splitlines()[-1] == str(loaded)


@pytest.mark.parametrize("first", ["import jax", "import expt.compilation", "expt.Problem"])
def test_jax_has_64_bits_whatever_is_imported_first(first):
    program = f"import expt; {first}; expt.load; import jax.numpy as jnp; print(jnp.zeros(1).dtype)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "float64"


def test_a_long_wait_for_the_compiler_says_what_it_is(monkeypatch, capsys):
    monkeypatch.setattr(clock, "LONG_WAIT_S", 0.01)
    clock._say_why.cache_clear()
    with clock.Clock().compiling():
        time.sleep(0.5)
    assert "Compiling the search" in capsys.readouterr().err


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), min_size=1, max_size=15))
def test_disjoint_sets_are_the_connected_components(pairs):
    groups, labels = DisjointSet(), components(12, np.array(pairs))
    assert sum(groups.merge(*pair) for pair in pairs) == 12 - len(set(labels))
    assert all((groups[a] == groups[b]) == (labels[a] == labels[b]) for a in range(12) for b in range(12))


@pytest.mark.parametrize("seed", range(4))
def test_branch_and_bound_finds_the_least_losses_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    pairs = [(rng.integers(bus), bus) for bus in range(2, 10)] + [rng.choice(10, 2, replace=False) for _ in range(3)]
    lines = [f"{a},{b},{rng.uniform(0.2, 2)},{rng.uniform(0.2, 2)},{k < 8}" for k, (a, b) in enumerate(pairs)]
    loads = [f"{bus},{rng.uniform(-200, 600)},{rng.uniform(0, 300)}" for bus in range(10)]
    tables = {
        "lines": "|".join(["from_bus,to_bus,r_ohm,x_ohm,closed", *lines]),
        "buses": "|".join(["bus,p_kw,q_kvar", *loads]),
        "substations": "bus|0|1",
    }
    problem = expt.load([*folder(**tables), "network.kv=11", "cost=reconfiguration"])
    every = [
        problem.evaluate(Network(np.where(np.isin(range(11), opened), -1, 0), np.zeros(2, int)))
        for opened in itertools.combinations(range(11), 3)
    ]
    found = problem.evaluate(least_losses(problem, clock.Clock()).design)
    assert found.feasible and found.total == pytest.approx(min(each.total for each in every if each.feasible))


@pytest.mark.parametrize(
    "keys",
    [
        "network=baran69 cost=capacitors_taps cost.enforce_limits=true",
        "network=matpower network.case=case18 cost.switched=true cost.tap_lines=[3]",
    ],
)
def test_the_local_search_prices_capacitors_as_the_plain_flow_does(keys):
    problem, rng = expt.load(keys.split()), np.random.default_rng(0)
    plans = rng.integers(problem.options(), size=(7, problem.n_genes))
    banks = problem.form.candidates * problem.form.schedules
    plans[:, :banks] *= rng.random((7, banks)) < 0.1
    plans[:, banks:] = plans[:, banks:].clip(9)  # at the very edge of collapse the local search gives up sooner
    genes = (plans + 0.5) / problem.options()
    found = NearPrices(problem).costs(plans[0], plans)
    assert found == pytest.approx(np.asarray(problem.cost(genes)), rel=1e-6)
    for cost, plain in zip(found, (problem.evaluate(problem.decode(each)) for each in genes), strict=True):
        assert cost == pytest.approx(plain.total, rel=1e-6) if plain.feasible else cost > plain.total


def without_ties_across(overrides, buses):
    path = Path(overrides[1].partition("=")[2], "lines.csv")
    lines = pd.read_csv(path)
    lines[(lines["closed"] == "yes") | ((lines["from_bus"] - 1) // buses == (lines["to_bus"] - 1) // buses)].to_csv(
        path, index=False
    )
    return overrides


def test_parts_share_only_a_source_of_no_stated_capacity():
    grid = expt.load([*generated.area(600), "cost=check"]).grid
    found = parts(grid, grid.lines.closed, 200)
    assert [len(part.buses) for part in found] == [201] * 3
    assert sorted(np.concatenate([part.buses[1:] for part in found])) == list(range(1, 601))
    kept = np.isin(range(len(grid.lines.ids)), np.concatenate([part.lines for part in found]))
    assert kept[grid.lines.closed].all() and 0 < kept[~grid.lines.closed].mean() < 1
    grid.supplies[0] = grid.supplies[0]._replace(capacity_mva=40.0)
    assert len(parts(grid, grid.lines.closed, 200)) == 1


def test_reconfiguration_in_parts_is_as_good_as_whole(monkeypatch):
    keys = [*without_ties_across(generated.area(600, load=0.6), 200), "cost=reconfiguration"]
    whole = run(*keys)
    monkeypatch.setattr(reconfiguring, "PART_BUSES", 200)
    in_parts = run(*keys)
    assert in_parts.feasible and in_parts.total_cost == pytest.approx(whole.total_cost)
    assert in_parts.evaluations != whole.evaluations


def test_reinforcement_in_parts_is_as_good_as_whole_and_has_the_same_bill(monkeypatch):
    keys = [*generated.area(600, load=1.5), "cost=reinforcement", "cost.switching=false"]
    whole = run(*keys)
    monkeypatch.setattr(reinforcing, "PART_BUSES", 200)
    monkeypatch.setattr(reasons, "MAX_BUSES_SOLVED", 0)
    in_parts = run(*keys)
    assert in_parts.feasible and in_parts.total_cost == pytest.approx(whole.total_cost) and whole.total_cost > 0
    assert in_parts.evaluations != whole.evaluations
    pd.testing.assert_frame_equal(in_parts.tables["works"], whole.tables["works"])


@pytest.mark.parametrize("network", ["network=matpower network.case=case33bw", "network=padua54"])
@pytest.mark.parametrize(("cost", "module"), [("reconfiguration", expansion), ("reinforcement", reinforcement)])
def test_a_network_past_the_limit_is_refused(command, monkeypatch, network, cost, module):
    monkeypatch.setattr(module, "MAX_REWIRED", 32)
    status, printed = command(*network.split(), f"cost={cost}")
    assert status == 2 and "buses, and the limit for this cost is 32" in printed
