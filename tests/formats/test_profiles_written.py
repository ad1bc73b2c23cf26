"""A planned network carries its profiles and its plants' caps, so that a later run sees the same steps."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import expt
from expt.formats.writers.profiles import with_stamps
from expt.networks.change import Change
from expt.networks.grid import OperatingCase
from expt.operation.year.steps import every_step
from expt.output.ownership import own_files
from tests.nets import loss_kw, saved, town
from tests.support import ROOT, folder, run

MOORSIDE = ROOT / "examples/moorside"
CASE33 = ["network=matpower", "network.case=case33bw"]
LINES = "from_bus,to_bus,r_ohm,x_ohm|1,2,0.5,0.4|2,3,0.5,0.4"
KEYS = ["network.kv=20", "network.source=1"]
HOURS = [f"2025-06-01 {hour:02}:00" for hour in range(4)]
CAPPED = ["cost=reinforcement", "cost.profiles=true", "cost.curtailment=0.03"]
PLAN = {
    "lines": {line: {"cable": "NA2XS2Y 240", "count": 1, "keep": True} for line in ("2", "3", "7")},
    "caps_kw": {"1": 2800 + 1 / 3, "2": 5877.2, "3": 1756.5, "4": 5035.3},
}


def check_of(*overrides):
    with warnings.catch_warnings(action="ignore"):
        return expt.load(["cost=check", *overrides])


def read_again(path):
    return check_of("network=file", f"network.path={path}", "cost.profiles=true").grid


def powers_pu(grid, buses):
    """The load and the generation in every step, at these buses."""
    steps = every_step(grid)
    rows = np.arange(len(steps))
    return np.array([steps.load.at(rows), steps.generation.at(rows)])[:, :, buses]


def assert_carried(result, same_ids=False):
    """Both planned networks have the steps by which the plan was judged, and its powers as given and in cases."""
    judged = result.origin.change().before
    for name in ("network", "network.json"):
        grid = read_again(result.folder / name)
        labels = grid.buses if same_ids or name == "network" else grid.names
        buses = [labels.index(bus) for bus in judged.buses]
        assert grid.profiles.step_hours == pytest.approx(judged.profiles.step_hours, abs=1e-12)
        assert np.abs(powers_pu(grid, buses) - powers_pu(judged, slice(None))).max() < 1e-12
        for power in ("load_pu", "generation_pu", "planning_load_pu", "planning_generation_pu", "steady_pu"):
            assert getattr(grid, power)[buses] == pytest.approx(getattr(judged, power), abs=1e-12)
        for plants in (grid.generators, judged.generators):
            assert plants.curtailable[plants.power_pu != 0].sum() == grid.generators.curtailable.sum()


def table_of(**columns):
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="|").removesuffix("|")


def sunny_town():
    net = town()
    net.load["profile"] = "homes"
    pp.create_motor(net, 9, 0.2, 0.85)
    pp.create_sgen(net, 7, 1.2, 0.1, scaling=0.3, type="PV", profile="sun")
    pp.create_sgen(net, 8, 0.5, type="PV", in_service=False, profile="sun")
    pp.create_storage(net, 10, 0.2, 1.0)
    net["profiles"] = pd.DataFrame({"time": HOURS, "homes": [0.2, 1, 0.5, 0.7], "sun": [0, 0.4, 1, 0.1], "spare": 1.0})
    return net


@pytest.fixture(scope="module")
def moorside(tmp_path_factory):
    plan = tmp_path_factory.mktemp("plan") / "plan.json"
    plan.write_text(json.dumps(PLAN))
    keys = ["solver=evaluate", f"solver.plan={plan}", f"hydra.run.dir={plan.parent / 'run'}"]
    return run("network=file", f"network.path={MOORSIDE}", *CAPPED, *keys)


def test_a_plan_from_tables_is_written_with_its_profiles_and_caps(moorside):
    assert_carried(moorside)
    plants = pd.read_csv(moorside.folder / "network/generators.csv").set_index("name")
    assert plants["cap_kw"].notna().any()
    assert plants.loc["Creamery biogas", ["kind", "profile", "curtailable"]].tolist() == ["other", "biogas", "no"]
    written = pd.read_csv(moorside.folder / "network/profiles.csv")
    pd.testing.assert_frame_equal(written, pd.read_csv(MOORSIDE / "profiles.csv"))
    assert "network/profiles.csv" in own_files(moorside.folder)


@pytest.mark.parametrize("name", ["network", pytest.param("network.json", marks=pytest.mark.slow)])
def test_the_planned_network_keeps_its_limits_all_year(moorside, name):
    checked = run("network=file", f"network.path={moorside.folder / name}", "cost=check", "cost.profiles=true")
    assert (checked.feasible, checked.violations) == (True, [])
    assert not [each for each in checked.warnings if "profile" in each]


@pytest.mark.parametrize("is_live", [True, False])
def test_pandapower_applies_the_written_profiles_and_caps_to_the_same_loss(moorside, is_live):
    net = moorside.to_pandapower() if is_live else pp.from_json(str(moorside.folder / "network.json"))
    change = moorside.origin.change()
    number = int(np.argmax([case.generation_pu.real.sum() for case in change.cases]))
    factors = net.profiles.drop(columns="time").iloc[change.cases[number].step].to_dict() | {"constant": 1.0}
    net.load["scaling"] *= net.load["profile"].map(factors)
    free_mw = net.sgen["p_mw"] * net.sgen["profile"].map(factors)
    net.sgen["p_mw"] = np.fmin(free_mw, net.sgen["cap_mw"])
    net.trafo["tap_pos"] = change.after[number].taps[0].applied
    assert (net.sgen["p_mw"] < free_mw).any()
    assert loss_kw(net) == pytest.approx(moorside.measures["loss_kw"][number], rel=1e-6)


def test_the_network_of_one_case_is_a_snapshot(moorside):
    net = moorside.to_pandapower(case=0)
    assert "profiles" not in net and "profile" not in net.load
    assert loss_kw(net) == pytest.approx(moorside.measures["loss_kw"][0], rel=1e-6)


def test_every_kind_of_element_keeps_its_own_row():
    loads = (
        "name,bus,p_kw,q_kvar,scaling,start_year,profile,q_profile,customers|Homes,2,300,90,0.8,0,a,,12"
        "|Shop,2,100,40,1,3,b,a,|Pump,2,50,20,1,0,,b,|Roof,3,-70,5,1,0,b,constant,"
    )
    generators = (
        "bus,kind,p_kw,q_kvar,scaling,profile,cap_kw,curtailable|3,pv,400,40,0.5,a,250,no|3,other,100,0,1,b,,yes"
        "|3,steady,30,10,0.5,b,,|2,storage,60,0,1,,,|2,wind,-20,0,1,a,,"
    )
    profiles = table_of(time=HOURS, a=[0.1, 1 / 3, 1, 0], unused=[1] * 4, b=[1e-7, 0.9, 0.2, 0.5])
    network = folder(lines=LINES, loads=loads, generators=generators, profiles=profiles)
    assert_carried(run(*network, *KEYS, "cost=check", "cost.profiles=true", "hydra.run.dir=run"))
    assert list(pd.read_csv("run/network/profiles.csv")) == ["time", "a", "b"]
    written = pd.read_csv("run/network/loads.csv")
    assert written["name"].tolist() == ["Homes", "Shop", "Pump", "Roof"]
    assert (written["start_year"].tolist(), written["customers"][0]) == ([0, 3, 0, 0], 12)
    assert read_again("run/network.json").loads.start_year.tolist() == [0, 3, 0, 0]


def test_a_profile_of_any_name_is_found_again_and_stays_text():
    names = ["=SUM(A1)", 'Süd, "alt"', "constant", "time", "2", "peak (pu)", "hour", "Hour"]
    loads = table_of(bus=3, p_kw=100, q_kvar=10, profile=[*names, ""])
    factors = {name: [0.1, 0.5, 5 if "(pu)" in name else 1, number / 10] for number, name in enumerate(names)}
    network = folder(lines=LINES, loads=loads, profiles=table_of(date=HOURS, **factors))
    assert_carried(run(*network, *KEYS, "cost=check", "cost.profiles=true", "hydra.run.dir=run"))
    assert ",=" not in Path("run/network/profiles.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("labels", "steps", "minutes", "first"),
    [
        ({}, 4, 7.5, "2001-01-01 00:00:00"),
        pytest.param({}, 8760, 15, "2001-01-01 00:00", marks=pytest.mark.slow),
        pytest.param({"time": ["dawn", "noon", "dusk", "night"]}, 4, 360, "2001-01-01 00:00", marks=pytest.mark.slow),
        ({}, 8760, 60, "1.234"),
    ],
)
def test_steps_get_stamps_if_their_length_would_be_lost(labels, steps, minutes, first):
    profiles = table_of(**labels, a=np.linspace(1.234, 0, steps))
    network = folder(lines=LINES, loads="bus,p_kw,q_kvar,profile|3,300,90,a", profiles=profiles)
    keys = ["cost=check", "cost.profiles=true", f"cost.step_minutes={minutes}"]
    assert_carried(run(*network, *KEYS, *keys, "hydra.run.dir=run"))
    assert Path("run/network/profiles.csv").read_text().splitlines()[1].split(",")[0] == first


def test_a_step_that_no_stamp_can_tell_is_named(command):
    network = folder(lines=LINES, loads="bus,p_kw,q_kvar,profile|3,300,90,a", profiles="a|1|0.5|0.2")
    _, printed = command(*network, *KEYS, "cost=check", "cost.profiles=true", "cost.step_minutes=0.01")
    assert "give cost.step_minutes=0.01 when you read it" in " ".join(printed.split())


def test_a_taps_positions_follow_the_steps_to_their_new_names(moorside):
    grid = moorside.origin.change().before
    grid = replace(grid, profiles=replace(grid.profiles, stamps=(), step_hours=0.25))
    case = OperatingCase("step 3", grid.load_pu, grid.generation_pu, step=2)
    change = Change(grid, [case], [grid], False, {}, "", taps_by_case={"T1": (("step 3", -1.0),)})
    assert with_stamps(change).taps_by_case == {"T1": (("step 3 (2001-01-01 00:30)", -1.0),)}


def test_columns_of_kw_for_a_matpower_case_become_factors():
    kw = {"18 (kW)": [90, -400, 1234.5, 0], "18 (kvar)": [30, -10, 50, 0], "25": [400, 300, 0, 7], "33": [0] * 4}
    pd.DataFrame({"time": HOURS} | kw).to_csv("metered.csv", index=False)
    result = run(*CASE33, "cost=check", "cost.profiles=metered.csv", "hydra.run.dir=run")
    assert_carried(result)
    grid = read_again("run/network")
    load_pu, generation_pu = powers_pu(grid, grid.buses.index("18"))
    assert 1000 * (load_pu - generation_pu) == pytest.approx([90 + 30j, -400 - 10j, 1234.5 + 50j, 0])


def test_a_pandapower_file_keeps_its_own_profiles():
    result = run(*saved(sunny_town()), "cost=check", "cost.profiles=true", "hydra.run.dir=run")
    assert_carried(result, same_ids=True)
    given, written = (json.loads(Path(name).read_text())["_object"] for name in ("net.json", "run/network.json"))
    assert [written[name] for name in ("profiles", "load", "sgen")] == [
        given[name] for name in ("profiles", "load", "sgen")
    ]


@pytest.mark.parametrize("form", ["json", *(pytest.param(each, marks=pytest.mark.slow) for each in ("xlsx", "live"))])
def test_a_pandapower_network_is_given_the_profiles_of_a_separate_file(form):
    net = sunny_town()
    kw = {"9": [300, -500, 100, 0], "4 (kW)": [0, -100, -50, 0]}
    net.profiles.assign(sun=[1, 0.5, 0, 0], **kw).to_csv("metered.csv", index=False)
    if form == "live":
        net.load["profile"] = net.load["profile"].astype("category")
    if form == "xlsx":
        del net["profiles"]
        pp.to_excel(net, "net.xlsx")
    else:
        pp.to_json(net, "net.json")
    source = net if form == "live" else f"net.{form}"
    result = expt.solve(source, "check", settings={"cost.profiles": "metered.csv", "report": False}, folder="run")
    assert_carried(result, same_ids=True)
    planned = result.to_pandapower()
    assert planned.profiles["sun"].tolist() == [1, 0.5, 0, 0]
    assert planned.sgen["name"].tolist()[2:] == ["generator at 9", "generator at 4"]
    assert len(net.sgen) == 2


@pytest.mark.slow
def test_a_negative_scaling_is_written_as_tables_can_take_it():
    net = sunny_town()
    net.load.loc[0, "scaling"] = -0.5
    net.sgen.loc[0, "scaling"] = -0.2
    net.storage["scaling"] = -1.0
    assert_carried(run(*saved(net), "cost=check", "cost.profiles=true", "hydra.run.dir=run"), same_ids=True)


def test_a_run_without_profiles_writes_none_and_removes_an_earlier_runs(moorside):
    shutil.copytree(moorside.folder, "run")
    run("network=file", f"network.path={MOORSIDE}", "cost=check", "hydra.run.dir=run")
    assert not Path("run/network/profiles.csv").exists()
    assert "profile" not in Path("run/network/generators.csv").read_text() + Path("run/network.json").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("is_live", [True, False])
def test_simbench_keeps_its_profiles_and_gains_the_caps(is_live):
    import simbench

    net = simbench.get_simbench_net("1-MV-rural--2-sw")
    net.profiles = {name: table.iloc[19_000:19_400].reset_index(drop=True) for name, table in net.profiles.items()}
    pp.to_json(net, "net.json")
    settings = {"cost.profiles": True, "cost.curtailment": 0.03, "cost.switching": False, "report": False}
    result = expt.solve(net if is_live else "net.json", "reinforcement", settings=settings, folder="run")
    assert_carried(result, same_ids=True)
    planned = pp.from_json("run/network.json")
    assert planned.sgen["cap_mw"].notna().any()
    assert planned.load["profile"].tolist() == net.load["profile"].tolist()
    for name, table in net.profiles.items():
        pd.testing.assert_frame_equal(planned.profiles[name], table, check_index_type=False)
    judged = result.origin.change().before
    for name in ("network", "network.json"):
        for case, own in zip(read_again(f"run/{name}").cases, judged.cases, strict=True):
            assert np.append(case.load_pu, case.generation_pu) == pytest.approx(
                np.append(own.load_pu, own.generation_pu)
            )
