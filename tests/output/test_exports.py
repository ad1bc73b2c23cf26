"""What a run writes for people and for other tools says what the plan is."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from pypower.api import ppoption, runpf

import expt
from expt.output.maps import stages
from tests.formats.test_gis import LINES, POINTS, write
from tests.nets import loss_kw
from tests.problems.test_stages import FIRST, tiny
from tests.support import INPUTS, ROOT, folder, run


def test_the_summary_has_no_margin_in_loading_where_no_line_carries_anything(command):
    _, printed = command(
        "network=file", f"network.path={INPUTS}/no_line_closed/net", "network.kv=11", "network.source=1"
    )
    assert "nothing feeds 7 buses" in printed and "margin in loading" not in printed and "nan" not in printed


def test_pypower_solves_the_plan_behind_a_transformer_that_shifts_the_phase():
    run(
        "network=file",
        f"network.path={INPUTS}/dyn5_plan/net",
        "network.source=9",
        "cost=reconfiguration",
        "hydra.run.dir=out",
    )
    text = re.sub("%.*", "", Path("out/plan.m").read_text())
    case = {"version": "2", "baseMVA": float(re.search(r"baseMVA = ([\d.]+)", text)[1])}
    for name in ("bus", "gen", "branch"):
        rows = re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1].split(";")
        case[name] = np.array([row.split() for row in rows if row.strip()], float)
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged and solved["bus"][:, 7].min() == pytest.approx(0.95735, abs=1e-5)
    assert 1000 * solved["branch"][:, [13, 15]].sum() == pytest.approx(30.0014, abs=1e-3)


def test_the_exported_map_has_every_vertex_of_a_route():
    run("network=file", f"network.path={write(LINES + POINTS)}", "cost=check", "hydra.run.dir=out")
    shapes = [each["geometry"] for each in json.loads(Path("out/plan.geojson").read_text())["features"]]
    routes = [np.array(shape["coordinates"]) for shape in shapes if shape["type"] == "LineString"]
    # The first route goes 600 m east and 400 m north, at 47.85° N, where a degree is 74.8 km by 111.2.
    assert np.diff(routes[0], axis=0) * [74_830, 111_190] == pytest.approx(np.array([[600, 0], [0, 400]]), abs=2)


def test_a_map_that_cannot_be_exported_is_mentioned_with_the_key_that_it_needs(command):
    buses = "bus,x_m,y_m,p_kw,q_kvar|a,500000,5300000,0,0|b,501000,5300000,100,0"
    keys = [*folder(buses=buses, lines="from_bus,to_bus,r_ohm,x_ohm|a,b,1,1"), "network.kv=11", "network.source=a"]
    printed = command(*keys, "cost=check")[1]
    assert "plan.geojson" in printed and "network.crs" in printed
    printed = command(*keys, "cost=check", "network.crs=EPSG:25832", "hydra.run.dir=out")[1]
    assert "plan.geojson" not in printed and Path("out/plan.geojson").exists()


def test_a_line_that_a_later_stage_closes_again_is_not_marked_as_built():
    keys = tiny(stages="bus,stage,p_kw,q_kvar|" + "|".join(f"{bus},{k},500,100" for k in (1, 2, 3) for bus in "12"))
    problem = expt.load(keys)
    another_way = FIRST | {"lines": {"a": "thin", "c": "thin"}}
    found = stages.describe(problem, problem.parse({"stages": [FIRST, another_way, FIRST]}, "the plan"))
    marked = [{mark.label: [found.links.ids[k] for k in mark.links] for mark in each.changes} for each in found.sheets]
    assert [sheet.get("Built", []) for sheet in marked] == [["b"], ["c"], []]
    assert marked[2]["Closed"] == ["b"]


OPEN_IT = """
import sys, pandapower as pp
net = pp.from_json(sys.argv[1])
pp.runpp(net, numba=False)
print(pp.__version__, 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()))
"""


@pytest.mark.slow
@pytest.mark.parametrize("keys", [["cost=reinforcement"], ["cost=generation", "scenario=1"]], ids=lambda keys: keys[0])
def test_the_planned_network_opens_in_the_oldest_pandapower(keys):
    run("network=file", f"network.path={ROOT}/examples/village", *keys, "hydra.run.dir=out")
    oldest = ["--with", "pandapower==3.0.0", "--with", "numpy<2", "--with", "pandas<2.3", "--python", "3.11"]
    line = [
        ROOT / "uvw",
        "run",
        "--isolated",
        "--no-project",
        *oldest,
        "python",
        "-c",
        OPEN_IT,
        Path("out/network.json").absolute(),
    ]
    opened = subprocess.run(line, capture_output=True, text=True)
    assert opened.returncode == 0, opened.stderr
    version, theirs = opened.stdout.split()[-2:]
    assert version == "3.0.0" and float(theirs) == pytest.approx(loss_kw(pp.from_json("out/network.json")), rel=1e-5)
