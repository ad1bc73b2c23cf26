"""Fault levels against a hand calculation and pandapower's calc_sc, and as a limit."""

import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.shortcircuit import calc_sc

import expt
from expt.formats.registry import read_file
from expt.networks.grid import Grid
from expt.networks.reading import Reading, ReadOptions
from expt.networks.thevenin import driving_point_impedances
from expt.operation import violations
from expt.operation.assessment import assess
from expt.operation.criteria import FAULT
from expt.operation.short_circuit import VoltageFactors, fault_currents_ka, least_impedance_pu, source_notes
from expt.operation.snapshots import Snapshots
from tests.formats.test_random_pandapower import Draw, line, random_net, transformer
from tests.nets import saved, town
from tests.support import OUTSIDE, folder, needs_outside, run

STATION = {
    "substations": "bus,fault_level_mva|A,250",
    "buses": "bus,voltage_kv,p_kw,q_kvar,max_fault_ka|A,20,0,0,|B,0.4,0,0,16|C,0.4,50,10,16",
    "transformers": "transformer,hv_bus,lv_bus,rating_mva,vk_percent,vkr_percent|T,A,B,0.63,4,1",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,length_km|L,B,C,0.02,0.008,0.1",
}
TOO_HIGH = "bus B has a fault level of 22.9 kA, above its 16 kA"


def read(path, **options):
    return read_file(Path(path), Grid, Reading("test", ReadOptions(**options)))


def station(**tables):
    folder(**STATION | tables)
    return read("net")


def by_hand(c_low=1.1):
    """The kA at A, B and C, in ohms on the low side."""
    source = 1.1 * 0.4**2 / 250 * (0.1 + 1j) / np.hypot(0.1, 1)
    reactance = np.sqrt(0.04**2 - 0.01**2)
    unit = (0.01 + 1j * reactance) * 0.4**2 / 0.63 * 0.95 * c_low / (1 + 0.6 * reactance)
    low = [c_low * 0.4 / np.sqrt(3) / abs(ohm) for ohm in (source + unit, source + unit + 0.02 + 0.008j)]
    return [250 / np.sqrt(3) / 20, *low]


def theirs(net, **options):
    """calc_sc without what feeds a fault beside the sources."""
    net = pp.from_json_string(pp.to_json(net))
    for table in ("sgen", "motor", "ward", "storage"):
        net[table] = net[table].iloc[:0]
    with warnings.catch_warnings(action="ignore"):
        calc_sc(net, case="max", **options)
    return {str(bus): ka for bus, ka in net.res_bus_sc["ikss_ka"].dropna().items()}


def ours(grid, *factors):
    found = pd.Series(fault_currents_ka(grid, *factors), grid.buses)
    return dict(found[~grid.is_internal].dropna())


def meshed_net(seed):
    """A random network, some with loops, a unit in parallel, and a second source."""
    net = random_net(seed)
    draw = Draw(seed + 1000)
    net.gen = net.gen.iloc[:0]
    net.ext_grid = net.ext_grid.iloc[:0]
    net.impedance[["bf_pu", "bt_pu"]] = 0.0
    pp.create_ext_grid(net, 0, s_sc_max_mva=draw(500, 5000), rx_max=draw(0.05, 0.4))
    medium = net.bus.index[(net.bus["vn_kv"] == 20) & net.bus["in_service"]]
    if draw.often(0.7):
        net.switch["closed"] = True
        line(draw, net, *draw.rng.choice(medium, 2, replace=False))
    if draw.often():
        transformer(draw, net, 0, 1, 40)
    if draw.often():
        pp.create_ext_grid(net, draw.one(0, *medium), s_sc_max_mva=draw(50, 300), rx_max=draw(0.1, 1))
    if len(net.trafo3w) and draw.often():
        net.trafo3w["vn_hv_kv"] = 115.0
    if len(net.trafo3w) and draw.often(0.3):
        pp.create_switch(net, 2, 0, "t3", closed=False)
    return net


def test_a_substation_has_the_levels_of_a_hand_calculation():
    assert fault_currents_ka(station()) == pytest.approx(by_hand())
    assert fault_currents_ka(station(), VoltageFactors(low=1.05)) == pytest.approx(by_hand(1.05))


def test_the_least_impedance_is_that_through_which_the_limit_flows():
    ohm = 1.1 * 0.4 / np.sqrt(3) / 16
    assert least_impedance_pu(station()) == pytest.approx([0, ohm / 0.4**2, ohm / 0.4**2])


@pytest.mark.parametrize("seed", range(5))
def test_the_elimination_gives_the_diagonal_of_the_inverse(seed):
    rng = np.random.default_rng(seed)
    ends = np.array([rng.choice(30, 2, replace=False) for _ in range(20 + 15 * seed)])
    admittance = rng.uniform(0.1, 1, len(ends)) - 1j * rng.uniform(-0.2, 3, len(ends))
    matrix = np.diag(rng.uniform(0.01, 0.1, 30)).astype(complex)
    for pair, own in zip(ends, admittance, strict=True):
        matrix[np.ix_(pair, pair)] += own * np.array([[1, -1], [-1, 1]])
    assert driving_point_impedances(np.diag(matrix), ends, admittance) == pytest.approx(np.diag(np.linalg.inv(matrix)))


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 40))])
def test_random_networks_agree_with_calc_sc(seed):
    saved(net := meshed_net(seed))
    grid = read("net.json")
    exact = not (net.trafo3w["vn_hv_kv"] != 110).any()  # a star does not keep its rated voltage, on which K_T rests
    assert ours(grid) == pytest.approx(theirs(net), rel=1e-6 if exact else 5e-3)
    assert ours(grid, VoltageFactors(low=1.05)) == pytest.approx(theirs(net, lv_tol_percent=6), rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_the_written_networks_have_the_same_levels(seed):
    run(*saved(meshed_net(seed)), "cost=check", "hydra.run.dir=out")
    levels = ours(read("net.json"))
    assert ours(read("out/network")) == pytest.approx(levels, rel=1e-6)
    assert ours(read("out/network.json")) == pytest.approx(levels, rel=1e-6)


@needs_outside
@pytest.mark.parametrize("path", [*sorted(OUTSIDE.glob("simbench/*.json")), OUTSIDE / "user_files/mv_oberrhein.json"])
def test_public_networks_agree_with_calc_sc(path):
    net = pp.from_json(str(path))
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 1000.0, 0.1
    levels = ours(read(path, fault_level_mva=1000))
    expected = theirs(net)
    assert levels == pytest.approx({bus: expected[bus] for bus in levels}, rel=1e-6)


def test_couplers_share_a_level_an_unfed_bus_has_none_and_an_infinite_source_is_said():
    net = town()
    net.line.loc[7, "in_service"] = False
    saved(net)
    grid = read("net.json")
    levels = fault_currents_ka(grid)
    assert np.isinf(levels[:2]).all() and np.isnan(levels[12])
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 1e9, 0.1
    assert levels[2:12] == pytest.approx([theirs(net)[str(bus)] for bus in range(2, 12)], rel=1e-5)
    assert "network.fault_level_mva" in source_notes(grid)[0]


def test_a_rating_that_is_a_filler_makes_no_correction():
    grid = station(transformers="hv_bus,lv_bus,rating_mva,vk_percent,vkr_percent|A,B,63,400,0", substations="bus|A")
    assert fault_currents_ka(grid)[1] == pytest.approx(1.1 * 0.63 / 0.04 / np.sqrt(3) / 0.4)


@needs_outside
def test_transformers_that_are_only_a_rating_are_said_not_to_count():
    assert "are not counted" in source_notes(read(OUTSIDE / "ding0/ding0_test_network_1", fault_level_mva=300))[0]


@pytest.mark.slow
@pytest.mark.parametrize("loops", [0, 2000])
def test_a_hundred_thousand_buses_take_seconds(loops):
    count = 100_000
    rng = np.random.default_rng(0)
    bus = np.arange(1, count)
    tied = rng.integers(1, count - 200, loops)
    ends = np.column_stack([np.append(np.maximum(bus - rng.integers(1, 30, count - 1), 0), tied), [*bus, *tied + 150]])
    small = station()
    lines = replace(small.lines.take(np.zeros(len(ends), int)), ends=ends)
    by_bus = {"buses": list(map(str, range(count))), "kv": np.full(count, 0.4), "band_pu": np.ones((count, 2))}
    start = time.process_time()
    levels = fault_currents_ka(replace(small, lines=lines, **by_bus))
    assert time.process_time() - start < 10
    assert levels[0] == pytest.approx(250 / np.sqrt(3) / 0.4) and (levels[1:] < levels[0]).all()


def test_a_check_lists_the_levels_and_the_limit_that_is_exceeded():
    keys = ["cost.fault_levels=true", "cost.hosting=true", "report=true", "hydra.run.dir=out"]
    result = run(*folder(**STATION), "cost=check", *keys)
    table = pd.read_csv("out/short_circuit.csv")
    assert list(table["ik_ka"]) == pytest.approx(by_hand()) and list(table["max_fault_ka"][1:]) == [16, 16]
    assert (result.feasible, result.violations) == (False, [TOO_HIGH])
    assert result.tables["broken"].loc[0, ["element", "max_fault_ka"]].tolist() == ["B", 16]
    assert result.tables["hosting"]["load_kw"].dropna().min() > 0
    assert f"The highest fault level at 0.4 kV is {by_hand()[1]:.2f} kA" in Path("out/report.html").read_text("utf-8")


def test_the_keys_give_the_source_s_level_and_the_voltage_factor():
    keys = ["cost.fault_levels=true", "network.fault_level_mva=250", "cost.low_voltage_factor=1.05"]
    result = run(*folder(**STATION | {"substations": "bus|A"}), "cost=check", *keys)
    assert list(result.tables["short_circuit"]["ik_ka"]) == pytest.approx(by_hand(1.05))


def test_a_limit_at_an_infinite_source_asks_for_its_fault_level():
    buses = "bus,voltage_kv,p_kw,q_kvar,max_fault_ka|A,20,0,0,16|B,0.4,0,0,|C,0.4,50,10,"
    result = run(*folder(**STATION | {"substations": "bus|A", "buses": buses}), "cost=check", "report=true")
    assert "bus A cannot be shown to keep its fault level within 16 kA" in result.violations[0]
    assert "infinite" in result.tables["short_circuit"].loc[0, "remark"]


@pytest.mark.parametrize("cost", ["reconfiguration", "generation", "compensation"])
def test_a_cost_that_cannot_see_the_limit_reports_it(cost):
    result = run(*folder(**STATION), f"cost={cost}", "solver=evaluate")
    assert result.feasible and f"{TOO_HIGH} (reported, not enforced)" in result.violations


def checked(**tables):
    return expt.load([*folder(**STATION | tables), "cost=check"])


def test_the_levels_are_found_once_for_each_topology_and_never_without_a_limit(monkeypatch):
    problem = checked()
    calls = []
    monkeypatch.setattr(violations, "fault_currents_ka", lambda *given: calls.append(1) or fault_currents_ka(*given))
    case = problem.cases[0]
    cases = [replace(case, name=str(k), load_pu=case.load_pu * k / 300) for k in range(300)]
    cases.append(replace(case, name="cut", switched=(("L", False),)))
    criteria = replace(problem.criteria, snapshots=Snapshots.of(cases), shown=1)
    assert [str(each) for each in assess(problem.grid, criteria).violations] == [TOO_HIGH]
    assert len(calls) == 2
    assert assess(replace(problem.grid, max_fault_ka=None), problem.criteria).passes and len(calls) == 2


def test_the_limit_is_eased_and_tightened_as_any_other():
    problem = checked()
    assert assess(problem.grid, problem.today.no_worse(0, 0)).passes
    tightened = problem.criteria.eased(problem.today.overshoot(1))
    (found,) = assess(problem.grid, tightened).violations
    assert (found.kind, found.limit) == (FAULT, pytest.approx(16 - (by_hand()[1] - 16)))
