"""Random networks over pandapower's elements and fields: each agrees with runpp, or we warn or refuse."""

import inspect

import numpy as np
import pandapower as pp
import pandapower.control as control
import pytest
from pandapower.network_structure import get_structure_dict

import expt
from expt.formats.readers.pandapower_tables import AT_BUSES, BRANCHES
from tests.nets import saved, solved
from tests.support import run

pytestmark = pytest.mark.slow

LOSSY = ("line", "trafo", "trafo3w", "impedance")


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def __call__(self, low, high):
        return float(self.rng.uniform(low, high))

    def one(self, *options):
        return options[self.rng.integers(len(options))]

    def often(self, chance=0.5):
        return bool(self.rng.random() < chance)


def tap(draw, sides, name="tap"):
    neutral, steps = draw.one(0, 0, 3, -1), draw.one(2, 4)
    cells = {"side": draw.one(*sides), "neutral": neutral, "min": neutral - steps, "max": neutral + steps}
    cells |= {"pos": neutral + draw.one(-2, -1, 0, 1, 2), "step_percent": draw.one(1.25, 1.5, -1.5, 2.5)}
    cells |= {"step_degree": draw.one(0, 0, 0, 20), "changer_type": draw.one("Ratio", "Ratio", "Symmetrical")}
    return {f"{name}_{key}": value for key, value in cells.items()}


def transformer(draw, net, high, low, mva):
    hv_kv, lv_kv = net.bus["vn_kv"][[high, low]] * [draw.one(1, 1.02), draw.one(1, 1.05)]
    more = tap(draw, ["hv", "lv"]) if draw.often(0.8) else {}
    more |= tap(draw, ["hv", "lv"], "tap2") if draw.often(0.3) else {}
    more |= {"parallel": draw.one(1, 1, 2), "df": draw.one(1, 0.9), "shift_degree": draw.one(0, 150)}
    more |= {"max_loading_percent": draw.one(80, 100), "vector_group": "Dyn", "vk0_percent": 5, "mag0_percent": 100}
    figures = draw(0.3, 1), draw(4, 12), draw(0, 1.5) * mva, draw(0.2, 0.5)
    unit = pp.create_transformer_from_parameters(net, high, low, mva, hv_kv, lv_kv, *figures, **more)
    if draw.often():
        pp.create_switch(net, draw.one(high, low), unit, "t")


def three_windings(draw, net, buses):
    more = tap(draw, ["hv", "mv", "lv"]) | {"tap_at_star_point": draw.often(0.3), "shift_lv_degree": draw.one(0, 150)}
    rated = 110, 20 * draw.one(1, 1.05), 10 * draw.one(1, 1.05), 40, draw(20, 40), draw(10, 20)
    figures = draw(9, 12), draw(8, 10), draw(9, 12), 0.3, 0.31, 0.32, draw(0, 30), 0.2
    pp.create_transformer3w_from_parameters(net, *buses, *rated, *figures, **more)


def line(draw, net, first, second, **more):
    km = draw(0.5, 3) if net.bus.at[first, "vn_kv"] > 1 else draw(0.02, 0.1)
    more |= {"g_us_per_km": draw.one(0, 1), "parallel": draw.one(1, 1, 2), "df": draw.one(1, 0.8), "type": "cs"}
    more |= {"r0_ohm_per_km": 1, "x0_ohm_per_km": 1, "c0_nf_per_km": 1, "endtemp_degree": 80}
    ends = draw.one((first, second), (second, first))
    figures = draw(0.1, 0.5), draw(0.1, 0.4), draw.one(0, 250), draw(0.08, 0.3)
    return pp.create_line_from_parameters(net, *ends, km, *figures, **more)


def at_bus(draw, net, bus):
    size = 0.5 if net.bus.at[bus, "vn_kv"] > 1 else 0.02
    own = {"in_service": draw.often(0.9)}
    scaled = own | {"scaling": draw.one(1, 0.7)}
    p, q = draw(0.1, 1) * size, draw(-0.1, 0.4) * size
    kind = draw.one("load", "load", "negative load", "sgen", "negative sgen", "storage", "shunt", "motor", "ward")
    if kind.endswith("load"):
        pp.create_load(net, bus, p if kind == "load" else -p, q, sn_mva=1, max_p_mw=9, controllable=True, **scaled)
    elif kind.endswith("sgen"):
        pp.create_sgen(net, bus, p if kind == "sgen" else -p, q, type=draw.one("PV", "WP"), k=1.2, **scaled)
    elif kind == "storage":
        pp.create_storage(net, bus, draw.one(p, -p), 1, q, soc_percent=50, **scaled)
    elif kind == "shunt":
        rated_kv = net.bus.at[bus, "vn_kv"] * draw.one(1, 1.1)
        pp.create_shunt(net, bus, -q, p / 50, rated_kv, step=draw.one(0, 1, 2), max_step=3, **own)
    elif kind == "motor":
        pp.create_motor(net, bus, p, 0.85, efficiency_percent=92, loading_percent=80, lrc_pu=5, **scaled)
    else:
        pp.create_ward(net, bus, p, q, p / 5, q / 5, **own)


def feeder(draw, net, busbar, count):
    kv, buses = net.bus.at[busbar, "vn_kv"], [busbar]
    for _ in range(count):
        above, bus = draw.one(*buses), pp.create_bus(net, kv, zone="east", type="n")
        kind = draw.one("line", "line", "line", "line", "switch", "impedance")
        if kind == "switch":
            pp.create_switch(net, above, bus, "b", z_ohm=draw.one(0, 0.01))
        elif kind == "impedance":
            pp.create_impedance(net, above, bus, draw(0.001, 0.01), 0.004, draw.one(1, 5), bf_pu=draw.one(0, 1e-3))
        else:
            pp.create_switch(net, bus, line(draw, net, above, bus), "l")
        buses.append(bus)
        for _ in range(draw.one(1, 2)):
            at_bus(draw, net, bus)
    first, second = draw.rng.choice(buses, 2, replace=False)
    pp.create_switch(net, first, line(draw, net, first, second), "l", closed=False)
    if draw.often(0.4):
        dead = pp.create_bus(net, kv, in_service=False)
        pp.create_load(net, dead, 0.01)
        to_dead = line(draw, net, above := draw.one(*buses), dead)
        if draw.often():
            pp.create_switch(net, draw.one(above, dead), to_dead, "l", closed=draw.often())
    return buses


def random_net(seed):
    """Radial, with open ties. It has only what is modelled exactly."""
    draw = Draw(seed)
    net = pp.create_empty_network(f_hz=draw.one(50, 60), sn_mva=draw.one(1, 100))
    high, medium, third = (pp.create_bus(net, kv, min_vm_pu=0.93, max_vm_pu=1.09) for kv in (110, 20, 10))
    if draw.often(0.8):
        pp.create_ext_grid(net, high, draw(1, 1.03), draw.one(0, 10), s_sc_max_mva=1000, rx_max=0.1)
    else:
        pp.create_gen(net, high, 0, draw(1, 1.03), slack=True)
    if draw.often(0.4):
        three_windings(draw, net, [high, medium, third])
    else:
        transformer(draw, net, high, medium, 25)
        transformer(draw, net, high, third, 10)
    pp.create_load(net, third, 1.5, 0.4)
    buses = feeder(draw, net, medium, 6)
    low = pp.create_bus(net, 0.4)
    transformer(draw, net, draw.one(*buses), low, 0.4)
    feeder(draw, net, low, 3)
    return net


def assert_agrees(net, result, case, name):
    """In the loss, every voltage and the highest loading."""
    solved(net)
    through_switches = (net.res_switch["p_from_mw"] + net.res_switch["p_to_mw"])[net.switch["et"] == "b"].sum()
    loss_kw = 1000 * (through_switches + sum(net[f"res_{each}"]["pl_mw"].sum() for each in LOSSY))
    loading = np.nanmax(np.concatenate([net[f"res_{each}"]["loading_percent"] for each in LOSSY[:3]]))
    voltages = net.res_bus["vm_pu"].dropna()
    ours = {key: values[case] for key, values in result.measures.items()}
    assert ours["loss_kw"] == pytest.approx(loss_kw, rel=1e-5)
    assert (ours["min_voltage_pu"], ours["max_voltage_pu"]) == pytest.approx((voltages.min(), voltages.max()), abs=1e-7)
    assert ours["max_loading_percent"] == pytest.approx(loading, rel=1e-5)
    if name:
        buses = result.tables["buses"].query("case == @name").set_index("bus")["voltage_pu"]
        assert dict(buses) == pytest.approx({str(bus): pu for bus, pu in voltages.items()}, abs=1e-7)


def cases_of(result):
    return list(dict.fromkeys(result.tables["cases"]["case"]))


SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_check_agrees_as_given_and_in_every_planning_case(seed):
    result = run(*saved(net := random_net(seed)), "cost=check", "hydra.run.dir=out")
    assert not [warning for warning in result.warnings if "not read" in warning]
    assert_agrees(net, result, 0, "as_given")
    for case, name in enumerate(cases_of(result)):
        assert_agrees(result.to_pandapower(case), result, case, name)
    again = run("network=file", "network.path=out/network", "cost=check")
    assert not [warning for warning in again.warnings if "not read" in warning or "not used" in warning]
    for measure, values in result.measures.items():
        assert again.measures[measure] == pytest.approx(values, rel=1e-6), measure


@pytest.mark.parametrize("seed", range(24))
def test_a_reinforced_network_agrees_in_every_case(seed):
    net, draw = random_net(seed), Draw(seed)
    net.load["p_mw"] *= 3
    if draw.often():
        table = "trafo3w" if len(net.trafo3w) else "trafo"
        net[table].loc[0, ["tap_side", "tap_step_degree"]] = "hv", 0
        side = draw.one("mv", "lv") if table == "trafo3w" else "lv"
        control.DiscreteTapControl(net, 0, *draw.one((0.99, 1.03), (0.95, 1.07)), side=side, element=table)
    result = run(*saved(net), "cost=reinforcement", "solver.effort=0.2", "cost.regulator_price=30000")
    for case, name in enumerate(cases_of(result)):
        assert_agrees(result.to_pandapower(case), result, case, name)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("cost", ["reconfiguration", "generation", "compensation"])
def test_the_other_plans_agree_in_the_file_that_they_write(cost, seed):
    net = random_net(seed)
    result = run(*saved(net), f"cost={cost}", "solver.effort=0.1", "hydra.run.dir=out")
    for case in range(len(result.measures["loss_kw"])):
        assert_agrees(result.to_pandapower(case), result, case, None)
    if cost != "compensation":
        assert_agrees(pp.from_json("out/network.json"), result, 0, None)


def setting(table, **cells):
    def change(net):
        for column, value in cells.items():
            net[table][column] = value

    return change


def option(**options):
    return lambda net: pp.set_user_pf_options(net, **options)


BEYOND_THE_MODEL = {
    "constant impedance": setting("load", const_z_p_percent=40.0),
    "constant impedance or current": setting("load", const_i_q_percent=40.0),
    "leakage_resistance_ratio_hv": setting("trafo", leakage_resistance_ratio_hv=0.2),
    "leakage_reactance_ratio_hv": setting("trafo", leakage_reactance_ratio_hv=0.9),
    "tap_neutral": setting("trafo", tap_neutral=np.nan, tap_step_percent=2.0, tap_side="hv"),
    "tap_side": setting("trafo", tap_neutral=0.0, tap_step_percent=2.0, tap_side=None),
    "tap_step_percent": setting("trafo", tap_neutral=0.0, tap_pos=1.0, tap_step_percent=np.nan, tap_step_degree=0.0),
    "table of taps": setting("trafo", tap_dependency_table=True),
    "growth_factor": setting("load", growth_factor=1.3),
    "trafo_model": option(trafo_model="pi"),
    "trafo_loading": option(trafo_loading="power"),
    "consider_line_temperature": option(consider_line_temperature=True),
    "neglect_open_switch_branches": option(neglect_open_switch_branches=True),
    "enforce_q_lims": option(enforce_q_lims=True),
    "asymmetric_load": lambda net: pp.create_asymmetric_load(net, 1, 0.1),
    "asymmetric_sgen": lambda net: pp.create_asymmetric_sgen(net, 1, 0.1),
    "voltage-controlled": lambda net: pp.create_gen(net, 3, 0.1),
    "xward": lambda net: pp.create_xward(net, 3, 0.1, 0, 0, 0, 1, 1, 1),
    "dcline": lambda net: pp.create_dcline(net, 3, 4, 0.1, 1, 0, 1, 1),
    "svc": lambda net: pp.create_svc(net, 3, 1, -10, 1, 145),
    "ssc": lambda net: pp.create_ssc(net, 3, 0, 5),
    "tcsc": lambda net: pp.create_tcsc(net, 3, 4, 1, -10, 0, 145),
    "bus_dc": lambda net: pp.create_bus_dc(net, 20),
    "differs by direction": lambda net: pp.create_impedance(net, 3, 4, 0.01, 0.01, 1, rtf_pu=0.02),
    "table of steps": lambda net: pp.create_shunt(net, 3, 0.1, step_dependency_table=True, id_characteristic_table=0),
    "taken as stored": lambda net: control.ConstControl(net, "load", "p_mw", [0]),
    "controller 0": lambda net: control.DiscreteTapControl(net, 0, 0.99, 1.01, side="hv"),
    "high side": setting("trafo", autoTap=1, autoTapSide="hv"),
}


@pytest.mark.parametrize("words", BEYOND_THE_MODEL)
def test_what_is_beyond_the_model_is_named_in_a_warning_or_refused(words):
    net = random_net(list(BEYOND_THE_MODEL).index(words))
    BEYOND_THE_MODEL[words](net)
    try:
        said = expt.solve(net, "check").warnings
    except expt.InputError as error:
        said = error.faults
    assert any(words in each for each in said), said


def schema(table):
    """The columns of a table, and those that its create functions may add."""
    stem = table.replace("trafo", "transformer")
    functions = [
        getattr(pp, name) for name in (f"create_{stem}", f"create_{stem}_from_parameters") if hasattr(pp, name)
    ]
    arguments = {name for function in functions for name in inspect.signature(function).parameters}
    return set(get_structure_dict()[table]) | arguments - {"net", "index", "geodata", "kwargs"}


def test_every_field_of_pandapower_s_schema_is_read_or_classed(unclassed):
    net = random_net(0)
    for table in [*BRANCHES, *AT_BUSES]:
        for column in schema(table) - set(net[table]):
            net[table][column] = None
    expt.solve(net, "check")
    assert {*BRANCHES, *AT_BUSES} <= set(unclassed) and not any(unclassed.values()), unclassed
