"""The example of a problem of one's own gets every solver, the map and the exports from the shared code."""

import itertools
import json
import shutil
from pathlib import Path

import pandapower as pp
import pytest

import expt
from tests.nets import saved, solved, town
from tests.support import ROOT, assert_page_is_sound

EXAMPLE = ROOT / "examples/own_problem"
OWN = ["--config-dir", EXAMPLE, "cost=batteries", "cost.unit_kw=700", "cost.max_units=2", "hydra.run.dir=out"]


@pytest.fixture
def overloaded():
    return town(load_mw=3.2)


def within_limits(net, batteries):
    net.sgen = net.sgen.iloc[:0]
    for bus, count in batteries.items():
        pp.create_sgen(net, int(bus), 0.7 * count)
    solved(net)
    loading = max(net.res_line["loading_percent"].max(), net.res_trafo["loading_percent"].max())
    return loading <= 100 and net.res_bus["vm_pu"].between(0.95, 1.05).all()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "csa", "aco", "scatter"])
def test_every_general_solver_finds_the_fewest_batteries(command, overloaded, solver):
    status, printed = command(
        *OWN, *saved(overloaded), f"solver={solver}", *["solver.iterations=20"] * (solver != "auto")
    )
    result = expt.read_result("out")
    assert (status, result.warnings) == (0, []), printed
    assert within_limits(overloaded, result.plan["batteries"])
    fewer = sum(result.plan["batteries"].values()) - 1
    for buses in itertools.combinations_with_replacement([6, 8], fewer):  # beyond the overloaded line
        assert not within_limits(overloaded, {bus: buses.count(bus) for bus in buses})


@pytest.mark.slow
def test_it_has_a_map_and_exports_and_its_plan_is_priced_again(command, overloaded, browser):
    assert command(*OWN, *saved(overloaded), "report=true")[0] == 0
    assert "Install" in assert_page_is_sound(browser, "out/report.html")
    assert {"the_feeder.png", "plan.m", "plan.xlsx", "batteries.csv", "flows.csv"} <= {
        f.name for f in Path("out").iterdir()
    }
    found = json.loads(Path("out/result.json").read_text())
    assert command("network=file", "network.path=out/plan.m", "hydra.run.dir=back")[0] == 0
    assert expt.read_result("back").total_cost == pytest.approx(found["measures"]["loss_kw"][0], rel=1e-4)
    assert command(*OWN[:-1], *saved(overloaded), "solver=evaluate", "solver.plan=out", "hydra.run.dir=again")[0] == 0
    assert expt.read_result("again").total_cost == found["total_cost"] > 0


@pytest.mark.slow
def test_auto_says_when_the_two_prices_of_a_problem_disagree(command, overloaded):
    shutil.copytree(EXAMPLE, "wrong")
    source = Path("wrong/batteries.py").read_text().replace("float(design.sum() *", "float(2 * design.sum() *")
    Path("wrong/dearer.py").write_text(source)
    assert command("--config-dir", "wrong", *OWN[2:], *saved(overloaded), "cost._target_=dearer.BatteryCost")[0] == 0
    assert "Compare Batteries.price" in expt.read_result("out").warnings[0]


def test_it_is_short():
    assert len((EXAMPLE / "batteries.py").read_text().splitlines()) < 150
