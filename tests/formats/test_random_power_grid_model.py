"""Random networks over power-grid-model's components and fields: each agrees with it, or we warn or refuse."""

import json
from pathlib import Path

import numpy as np
import pytest
from power_grid_model import PowerGridModel, power_grid_meta_data
from power_grid_model.utils import json_deserialize

import expt
from expt.formats.readers.power_grid_model import COMPONENTS
from tests.formats.test_random_pandapower import SEEDS, Draw
from tests.support import assert_prices_agree, evaluate, run

pytestmark = pytest.mark.slow

FILE = ["network=file", "network.path=net.json"]
BRANCHES = ("line", "generic_branch", "transformer")
CLOSED = {"from_status": 1, "to_status": 1}


class Model(dict):
    """The rows of each component."""

    def add(self, component, **cells):
        own = sum(map(len, self.values())) + 1
        self.setdefault(component, []).append({"id": own} | cells)
        return own

    def row(self, own):
        return next(row for rows in self.values() for row in rows if row["id"] == own)

    def text(self):
        return json.dumps({"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": self})

    def saved(self):
        Path("net.json").write_text(self.text())
        return FILE


def tap(draw, volts):
    side, neutral, way = draw.one(*range(len(volts))), draw.one(0, 2), draw.one(1, -1)
    cells = {"tap_side": side, "tap_nom": neutral, "tap_min": neutral - 3 * way, "tap_max": neutral + 4 * way}
    return cells | {"tap_pos": neutral + draw.one(-2, 0, 1, 2), "tap_size": volts[side] * draw(0.005, 0.015)}


def transformer(draw, model, high, low, va):
    ends = draw.one((high, low), (high, low), (low, high))
    volts = [model.row(node)["u_rated"] * draw.one(1, 1.03) for node in ends]
    cells = {"sn": va, "uk": draw(0.04, 0.1), "pk": 0.008 * va, "i0": 0.001, "p0": draw(0, 0.0008) * va}
    cells |= {"winding_from": 2, "winding_to": 1, "clock": draw.one(5, 11), "r_grounding_to": 1}
    if draw.often(0.7):
        cells |= {"uk_min": 1.2 * cells["uk"], "uk_max": 0.9 * cells["uk"], "pk_min": 0.01 * va}
    nodes = {"from_node": ends[0], "to_node": ends[1], "u1": volts[0], "u2": volts[1]}
    model.add("transformer", **nodes | CLOSED | cells | tap(draw, volts))


def three_windings(draw, model, nodes):
    volts = [model.row(node)["u_rated"] * draw.one(1, 1.03) for node in nodes]
    cells = {"sn_1": 4e7, "sn_2": 3e7, "sn_3": 1e7, "uk_12": 0.12, "uk_13": 0.08, "uk_23": 0.06, "i0": 1e-3, "p0": 2e4}
    cells |= {"pk_12": 9e4, "pk_13": 4e4, "pk_23": 3e4, "clock_12": 0, "clock_13": 0}
    for k, node in enumerate(nodes, 1):
        cells |= {f"node_{k}": node, f"status_{k}": 1, f"winding_{k}": 1, f"u{k}": volts[k - 1]}
    model.add("three_winding_transformer", **cells | tap(draw, volts))


def feeder(draw, model, busbar, count):
    volts, nodes = model.row(busbar)["u_rated"], [busbar]
    ohm, watts = (1, 5e5) if volts > 1000 else (0.02, 2e4)

    def line(first, second, **status):
        cells = {"r1": draw(0.2, 1) * ohm, "x1": draw(0.2, 1) * ohm, "c1": draw.one(0, 1e-6), "tan1": draw(0, 0.01)}
        model.add("line", from_node=first, to_node=second, i_n=300, r0=1, x0=1, **CLOSED | status | cells)

    for _ in range(count):
        above, node = draw.one(*nodes), model.add("node", u_rated=volts)
        kind = draw.one("line", "line", "line", "link", "generic_branch")
        if kind == "line":
            line(*draw.one((above, node), (node, above)))
        elif kind == "link" and volts > 1000:  # its impedance, which we leave out, would show at low voltage
            model.add("link", from_node=above, to_node=node, **CLOSED)
        else:
            cells = {"r1": 0.3 * ohm, "x1": 0.4 * ohm, "g1": 1e-6, "b1": 1e-5, "k": draw(0.99, 1.01), "theta": 0.1}
            model.add("generic_branch", from_node=above, to_node=node, **CLOSED | cells)
        nodes.append(node)
        power = {"p_specified": draw(0.1, 1) * watts, "q_specified": draw(0, 0.3) * watts}
        model.add(draw.one("sym_load", "sym_load", "sym_gen"), node=node, status=int(draw.often(0.9)), type=0, **power)
    model.add("shunt", node=nodes[-1], status=1, g1=1e-3 * watts / volts**2, b1=0.1 * watts / volts**2, g0=0, b0=0)
    line(*map(int, draw.rng.choice(nodes, 2, replace=False)), to_status=0, from_status=draw.one(0, 1))
    return nodes


def random_model(seed):
    draw, model = Draw(seed), Model()
    high, medium, third = (model.add("node", u_rated=volts) for volts in (110e3, 20e3, 10e3))
    strength = draw.one({}, {"sk": draw(1e8, 1e9), "rx_ratio": draw(0.1, 0.9)}, {"sk": 2e8})
    model.add("source", node=high, status=1, u_ref=draw(1, 1.03), u_ref_angle=0.1, z01_ratio=1, **strength)
    if draw.often(0.4):
        three_windings(draw, model, [high, medium, third])
    else:
        transformer(draw, model, high, medium, 25e6)
        transformer(draw, model, high, third, 1e7)
    model.add("sym_load", node=third, status=1, type=0, p_specified=2e6, q_specified=5e5)
    nodes = feeder(draw, model, medium, 6)
    low = model.add("node", u_rated=400)
    transformer(draw, model, draw.one(*nodes), low, 4e5)
    feeder(draw, model, low, 3)
    return model


def in_case(model, load, generation):
    scaled = Model(json.loads(json.dumps(model)))
    for component, factor in [("sym_load", load), ("sym_gen", generation)]:
        for row in scaled.get(component, []):
            row["p_specified"] *= factor
            row["q_specified"] *= factor
    return scaled


def assert_agrees(model, result, case):
    """The library's transformer is a pi and ours a T, which differ in the fifth digit."""
    theirs = PowerGridModel(json_deserialize(model.text())).calculate_power_flow()
    lost_w = sum(theirs[name][end].sum() for name in BRANCHES if name in model for end in ("p_from", "p_to"))
    if "three_winding_transformer" in model:
        lost_w += sum(theirs["three_winding_transformer"][f"p_{side}"].sum() for side in "123")
    voltages = theirs["node"]["u_pu"]
    assert result.measures["loss_kw"][case] == pytest.approx(lost_w / 1000, rel=2e-3)
    extremes = result.measures["min_voltage_pu"][case], result.measures["max_voltage_pu"][case]
    assert extremes == pytest.approx((voltages.min(), voltages.max()), abs=1e-4)


FACTORS = {"as_given": (1, 1), "peak_load": (1, 0), "peak_feed_in": (0.1, 1)}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_check_agrees_in_every_case_and_has_only_the_file_s_buses(seed):
    model = random_model(seed)
    result = run(*model.saved(), "hydra.run.dir=out")
    assert not [warning for warning in result.warnings if "not read" in warning]
    assert set(result.tables["buses"]["bus"]) == {str(node["id"]) for node in model["node"]}
    for case, name in enumerate(result.tables["cases"]["case"]):
        assert_agrees(in_case(model, *FACTORS[name]), result, case)
    again = run("network=file", "network.path=out/network")
    assert not [warning for warning in again.warnings if "not read" in warning or "not used" in warning]
    for measure, values in result.measures.items():
        assert again.measures[measure] == pytest.approx(values, rel=1e-6), measure


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_that_moves_every_tap_agrees_in_every_case(seed):
    model, draw = random_model(seed), Draw(seed)
    cases = len(expt.load([*model.saved(), "cost=reinforcement"]).cases)
    for unit in model["transformer"]:
        unit["planned"] = draw.one(unit["tap_min"], unit["tap_max"], unit["tap_nom"] + 1)
    plan = {"taps": {str(unit["id"]): [unit["planned"]] * cases for unit in model["transformer"]}}
    result = evaluate(plan, *FILE, "cost=reinforcement")
    for unit in model["transformer"]:
        unit["tap_pos"] = unit.pop("planned")
    for case, name in enumerate(dict.fromkeys(result.tables["cases"]["case"])):
        assert_agrees(in_case(model, *FACTORS[name]), result, case)


@pytest.mark.parametrize("seed", range(12))
def test_a_reconfigured_network_agrees(seed):
    model = random_model(seed)
    result = run(*model.saved(), "cost=reconfiguration", "solver.effort=0.1")
    for row in (row for name in (*BRANCHES, "link") for row in model.get(name, [])):
        is_closed = str(row["id"]) in result.plan["lines"]
        if is_closed != bool(row["from_status"] and row["to_status"]):
            row["from_status"] = row["to_status"] = int(is_closed)
    assert_agrees(model, result, 0)


@pytest.mark.parametrize("cost", ["reconfiguration", "stages", "generation", "compensation"])
def test_no_search_counts_a_source_s_loss_or_holds_an_internal_bus_to_the_band(cost):
    model = Model()
    high, medium, third = (model.add("node", u_rated=volts) for volts in (110e3, 20e3, 10e3))
    model.add("source", node=high, status=1, u_ref=1.1, sk=5e7, rx_ratio=0.8)
    three_windings(Draw(1), model, [high, medium, third])
    model.add("sym_load", node=third, status=1, type=0, p_specified=4e6, q_specified=1e6)
    feeder(Draw(1), model, medium, 6)
    voltage = ["cost.min_voltage_pu=0.8", "cost.max_voltage_pu=1.095"]
    overrides = [
        *model.saved(),
        f"cost={cost}",
        *voltage,
        *(["cost.enforce_voltage=true"] if cost != "compensation" else []),
    ]
    if cost == "compensation":
        overrides.append("cost.levels=[{factor:1,hours:8760,usd_per_kwh:0.1}]")
    problem = expt.load(overrides)
    assert_prices_agree(problem, np.random.default_rng(0).random((6, problem.n_genes)) ** 8)
    assert run(*overrides, "solver.effort=0.1").feasible


def changing(component, **cells):
    return lambda model: model[component][0].update(cells)


def regulator(**cells):
    def add(model):
        unit = model["transformer"][-1]
        low_side = int(unit["u2"] < unit["u1"])
        own = {"regulated_object": unit["id"], "status": 1, "control_side": low_side, "u_set": 400, "u_band": 10}
        if cells.get("control_side") == "high":
            model.add("transformer_tap_regulator", **own | {"control_side": 1 - low_side})
        else:
            model.add("transformer_tap_regulator", **own | cells)

    return add


def with_three_windings(model):
    three_windings(Draw(0), model, [1, model.add("node", u_rated=20e3), model.add("node", u_rated=10e3)])
    model["three_winding_transformer"][-1]["uk_12_min"] = 0.2


BEYOND_THE_MODEL = {
    "constant impedance": changing("sym_load", type=1),
    "three phases": lambda model: model.add("asym_load", node=2, status=1, type=0, p_specified=[1, 2, 3]),
    "asym_line": lambda model: model.add("asym_line", from_node=2, to_node=4, **CLOSED),
    "voltage_regulator": lambda model: model.add("voltage_regulator", regulated_object=1, status=1, u_ref=1),
    "line_drop_compensation_r": regulator(line_drop_compensation_r=0.1),
    "line_drop_compensation_x": regulator(line_drop_compensation_x=0.1),
    "taken as stored": regulator(control_side="high"),
    "uk_12_min": with_three_windings,
    "derating": changing("line", derating=0.5),
}


@pytest.mark.parametrize("words", BEYOND_THE_MODEL)
def test_what_is_beyond_the_model_is_named_in_a_warning_or_refused(words):
    model = random_model(list(BEYOND_THE_MODEL).index(words))
    BEYOND_THE_MODEL[words](model)
    try:
        said = run(*model.saved()).warnings
    except expt.InputError as error:
        said = error.faults
    assert any(words in each for each in said), said


@pytest.mark.parametrize(("band_v", "moves"), [(8, True), (80, False)])
def test_a_regulator_keeps_its_own_band(band_v, moves):
    model = Model()
    high, low = model.add("node", u_rated=20e3), model.add("node", u_rated=400)
    model.add("source", node=high, status=1, u_ref=0.97)
    taps = {"tap_side": 0, "tap_pos": 0, "tap_min": -8, "tap_max": 8, "tap_nom": 0, "tap_size": 200}
    plate = {"u1": 20e3, "u2": 400, "sn": 4e5, "uk": 0.04, "pk": 4e3, "i0": 0, "p0": 0, "clock": 5}
    model.add("transformer", from_node=high, to_node=low, winding_from=2, winding_to=1, **CLOSED | taps | plate)
    model.add("sym_load", node=low, status=1, type=0, p_specified=2e5, q_specified=5e4)
    regulator(u_band=band_v)(model)
    theirs = PowerGridModel(json_deserialize(model.text())).calculate_power_flow(tap_changing_strategy="any_valid_tap")
    position = run(*model.saved()).tables["taps"]["position"].iloc[-1]
    assert (position, position != 0) == (theirs["transformer_tap_regulator"]["tap_pos"][0], moves)


def test_every_field_of_the_library_s_schema_is_read_or_classed(unclassed):
    model = random_model(0)
    three_windings(Draw(0), model, [1, model.add("node", u_rated=20e3), model.add("node", u_rated=10e3)])
    regulator()(model)
    model.add("link", from_node=2, to_node=model.add("node", u_rated=20e3), **CLOSED)
    model.add("generic_branch", from_node=2, to_node=model.add("node", u_rated=20e3), r1=1, x1=1, **CLOSED)
    for component in ("sym_gen", "asym_gen", "asym_load"):
        model.add(component, node=2, status=1, type=0, p_specified=1, q_specified=1)
    for component in COMPONENTS:
        for field in power_grid_meta_data["input"][component].dtype.names:
            model[component][0].setdefault(field, None)
    run(*model.saved())
    assert set(unclassed) == set(COMPONENTS) and not any(unclassed.values()), unclassed


def test_the_grid_above_a_source_is_no_line_to_reinforce():
    model = Model()
    busbar, end = (model.add("node", u_rated=20e3) for _ in range(2))
    model.add("source", node=busbar, status=1, u_ref=1, sk=2e7, rx_ratio=0.8)
    model.add("line", from_node=busbar, to_node=end, r1=0.01, x1=0.01, i_n=400, **CLOSED)
    model.add("sym_load", node=end, status=1, type=0, p_specified=3e6, q_specified=1e6)
    result = run(*model.saved(), "cost=reinforcement", "cost.default_length_km=1", "cost.default_rating_a=50")
    assert not result.feasible and "source" not in str(result.plan) + str(result.violations)
