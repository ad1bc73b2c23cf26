from itertools import product

import jax
import numpy as np
import pytest

import expt
from expt.clock import Clock
from expt.errors import InputError
from expt.search.polishing import polish
from tests.support import CONDUCTORS, SMALL_GRID, assert_prices_agree, evaluate, grid_folder, reference, run

ANNUITY = sum(1.1**-year for year in range(1, 6))
# Small enough to list every plan. Bus 3 has no load at first, and the site S lies on the short way to it.
ROUTES = {"a": "A1", "b": "12", "c": "A2", "d": "23", "g": "S3", "h": "1S"}
KM = {"a": 2, "b": 1, "c": 3.5, "d": 4, "g": 0.5, "h": 0.6}
WIRES = {"thin": (100, 0.6 + 0.4j, 10_000), "thick": (200, 0.2 + 0.3j, 25_000)}
SIZES = {"A": {3: 0, 6: 30_000}, "S": {None: 0, 2: 110_000, 4: 130_000}}
LOADS = [{"1": 900 + 300j, "2": 600 + 300j}, {"1": 1100 + 400j, "2": 900 + 400j, "3": 1200 + 300j}]
TINY = {
    "buses": "bus,p_kw,q_kvar|A,0,0|S,0,0|1,0,0|2,0,0|3,0,0",
    "lines": "line,from_bus,to_bus,length_km,conductor|"
    + "|".join(f"{line},{ends[0]},{ends[1]},{KM[line]},{'thin' * (line == 'a')}" for line, ends in ROUTES.items()),
    "substations": "bus,capacity_mva,cost_usd,existing|A,3,0,yes|A,6,30000,no|S,2,110000,no|S,4,130000,no",
    "reconductoring": "from_conductor,to_conductor,cost_usd_per_km|thin,thick,18000",
    "stages": "bus,stage,p_kw,q_kvar|"
    + "|".join(f"{bus},{k},{kva.real},{kva.imag}" for k, own in enumerate(LOADS, 1) for bus, kva in own.items()),
}
FIRST = {"substations": {"A": 3}, "lines": {"a": "thin", "b": "thin"}}
SECOND = {"substations": {"A": 3, "S": 2}, "lines": {"a": "thick", "b": "thin", "g": "thin"}}
# Parallel lines, a fixed one, charging, a transformer and generation.
AWKWARD = {
    "buses": "bus,kv,p_kw,q_kvar,generation_kw|A,11,0,0,0|S,11,0,0,0|1,11,900,300,0|2,11,300,100,900|3,11,700,200,0|"
    "4,11,0,0,0|5,11,0,0,0|L,0.4,200,50,0",
    "lines": "line,from_bus,to_bus,length_km,conductor,switchable,b_us|a,A,1,2,thin,yes,50|a2,1,A,2,thin,yes,50|"
    "b,1,2,1,thin,no,0|c,A,2,3.5,,yes,0|d,3,2,1.5,,yes,0|e,3,4,1,,yes,0|f,4,1,0.3,,yes,0|g,S,3,0.5,,yes,0|"
    "h,1,5,1,thin,yes,0",
    "transformers": "transformer,hv_bus,lv_bus,rating_mva,hv_kv,lv_kv,vk_percent,vkr_percent,iron_kw,i0_percent|"
    "t,3,L,0.63,11,0.41,4,1,1,0.3",
}


def tiny(**tables):
    return grid_folder("stages", **TINY | tables)


def loss_kw(lines, sizes, loads, least_pu, through_unbuilt):
    """By a sweep in volts and amperes, or None if the network is not radial or breaks a limit."""
    order, left = [(bus, None, None) for bus, mva in sizes.items() if mva], dict(lines)
    for bus, _, _ in order:
        for line in [line for line in left if bus in ROUTES[line]]:
            order.append((ROUTES[line].replace(bus, ""), bus, (line, left.pop(line))))
    fed = [bus for bus, _, _ in order]
    if (
        left
        or len(set(fed)) < len(fed)
        or set(loads) - set(fed)
        or ("S" in fed and not (sizes["S"] or through_unbuilt))
    ):
        return None
    volts, branches = dict.fromkeys(fed, 11e3 / 3**0.5), [each for each in order if each[1]]
    for _ in range(20):
        amperes = {bus: (loads.get(bus, 0j) * 1e3 / 3 / volts[bus]).conjugate() for bus in fed}
        for bus, parent, _ in branches[::-1]:
            amperes[parent] += amperes[bus]
        for bus, parent, (line, wire) in branches:
            volts[bus] = volts[parent] - WIRES[wire][1] * KM[line] * amperes[bus]
    if (
        min(map(abs, volts.values())) < least_pu * 11e3 / 3**0.5
        or any(abs(amperes[bus]) > WIRES[wire][0] for bus, _, (_, wire) in branches)
        or any(mva and 3 * abs(volts[bus] * amperes[bus]) > mva * 1e6 for bus, mva in sizes.items())
    ):
        return None
    return sum(3e-3 * abs(amperes[bus]) ** 2 * WIRES[wire][1].real * KM[line] for bus, _, (line, wire) in branches)


def least_total(least_pu, through_unbuilt):
    networks = [
        ({line: wire for line, wire in zip(ROUTES, wires, strict=True) if wire}, dict(zip(SIZES, mva, strict=True)))
        for wires in product([None, *WIRES], repeat=len(ROUTES))
        for mva in product(*SIZES.values())
    ]
    feasible = [
        [(*each, kw) for each in networks if (kw := loss_kw(*each, loads, least_pu, through_unbuilt)) is not None]
        for loads in LOADS
    ]

    def total(plan):
        built, sized, usd = {"a": "thin"}, {"A": 3, "S": None}, 0
        for stage, (lines, sizes, kw) in enumerate(plan):
            changes = {("thin", "thick"): 18_000, ("thick", "thin"): np.inf} | {(None, w): WIRES[w][2] for w in WIRES}
            spent = sum(KM[line] * changes.get((built.get(line), wire), 0) for line, wire in lines.items())
            steps = [SIZES[bus][mva] - SIZES[bus][sized[bus]] for bus, mva in sizes.items()]
            spent += sum(steps) if min(steps) >= 0 else np.inf
            built, sized, usd = built | lines, sizes, usd + (spent + kw * 219 * ANNUITY) / 1.1 ** (5 * stage)
        return usd

    return min(map(total, product(*feasible)))


@pytest.mark.parametrize(("network", "total"), [("miranda54", 7_191_113), ("bernal417", 4_060_290)])
def test_camargos_plans_cost_what_he_printed(network, total):
    case = reference("stages")[network]
    result = evaluate(case["plan"], f"network={network}", "cost=stages")
    assert (result.feasible, result.unit, round(result.total_cost)) == (True, "R$", total)
    assert result.measures["loss_kw"] == pytest.approx(case["printed"]["losses_kw"], abs=0.01)
    assert result.measures["min_voltage_pu"] == pytest.approx(case["printed"]["min_voltage_pu"], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("least_pu", "through"), [(0.95, True), (0.95, False), (0.98, True), (0.99, False)])
def test_auto_finds_the_best_of_all_plans(least_pu, through):
    result = run(*tiny(), f"cost.min_voltage_pu={least_pu}", f"cost.through_unbuilt={through}")
    assert result.feasible and result.total_cost == pytest.approx(least_total(least_pu, through))


@pytest.mark.slow
def test_auto_does_as_well_as_camargo_and_repeats_itself():
    first, again = (run("network=miranda54", "solver.effort=0.3") for _ in range(2))
    assert first.problem == "stages" and first.feasible and first.total_cost <= 7_191_113
    assert (first.plan, first.evaluations) == (again.plan, again.evaluations)


def test_a_time_limit_ends_an_effort_that_would_not_end():
    assert run("network=miranda54", "solver.effort=1e9", "time_limit_s=1").feasible


def test_the_polish_undoes_a_substation_that_does_not_pay():
    problem = expt.load(tiny())
    poor = problem.parse({"stages": [FIRST, SECOND]}, "plan")
    polished = problem.evaluate(polish(problem, poor, Clock()))
    assert problem.evaluate(poor).total > polished.total == pytest.approx(least_total(0.95, True))


@pytest.mark.slow
@pytest.mark.parametrize("tables", [TINY, AWKWARD], ids=["tiny", "awkward"])
def test_the_fast_price_is_the_plain_one(tables):
    for through in (True, False):
        problem = expt.load([*grid_folder("stages", **tables), f"cost.through_unbuilt={through}"])
        assert_prices_agree(problem, problem.sample(jax.random.key(0), 20))


def test_parallel_and_fixed_lines_stay_and_an_idle_line_is_not_opened():
    result = run(*grid_folder("stages", **AWKWARD))
    assert result.feasible
    assert all({"a", "a2", "b", "h", "t"} <= set(stage["lines"]) for stage in result.plan["stages"])


def test_the_programme_is_priced_as_by_hand():
    third = {"substations": {"A": 3, "S": 4}, "lines": {"a": "thick", "b": "thin", "g": "thin"}}
    second = {"substations": {"A": 3, "S": 2}, "lines": {"a": "thick", "g": "thin"}}  # b is open, and is not paid again
    result = evaluate({"stages": [FIRST, second, third]}, *tiny(stages="bus,stage,p_kw,q_kvar|2,1,9,1|3,2,9,1|3,3,9,1"))
    changes, discount = result.tables["changes"], 1.1 ** -np.array([0, 5, 10])
    assert changes[["stage", "action", "id", "cost_usd"]].to_numpy().tolist() == [
        [1, "build", "b", 10_000],
        [2, "build", "S", 110_000],
        [2, "build", "g", 5_000],
        [2, "replace", "a", 36_000],
        [2, "open", "b", 0],
        [3, "enlarge", "S", 20_000],
        [3, "close", "b", 0],
    ]
    assert changes["present_value_usd"].sum() == pytest.approx(discount @ [10_000, 151_000, 20_000])
    assert result.costs["substations"] == pytest.approx(discount @ [0, 110_000, 20_000])
    assert result.tables["programme"]["present_value_usd"].sum() == pytest.approx(result.total_cost)


def test_without_a_table_each_stage_has_the_grown_load_of_its_last_year():
    keys = ["cost.stages=2", "cost.growth_per_year=0.03", "cost.years_per_stage=4"]
    loads_kw = run(*grid_folder("stages"), *keys).tables["margins"]["load_kw"]
    assert list(loads_kw) == pytest.approx([3200 * 1.03**4, 3200 * 1.03**8])


def test_a_conductor_may_be_reached_by_steps_and_not_at_once():
    tables = {
        "conductors": CONDUCTORS + "|huge,400,0.1,0.2,40000",
        "reconductoring": TINY["reconductoring"] + "|thick,huge,1000",
    }
    last = SECOND | {"lines": SECOND["lines"] | {"a": "huge"}}
    result = evaluate({"stages": [FIRST | {"lines": {"a": "thick", "b": "thin"}}, last]}, *tiny(**tables))
    assert result.costs["lines"] == pytest.approx(46_000 + 7_000 / 1.1**5)
    with pytest.raises(InputError, match=r'stage 2: line a .* from conductor "thin" to "huge"'):
        evaluate({"stages": [FIRST, last]}, *tiny(**tables))


def test_power_through_a_site_that_is_not_built_yet_is_a_violation():
    early = {"substations": {"A": 3}, "lines": {"a": "thin", "h": "thin", "g": "thin", "d": "thin"}}
    result = evaluate({"stages": [early, SECOND]}, *tiny(), "cost.through_unbuilt=false")
    assert not result.feasible and "in stage 1, power passes through substation S" in result.violations[0]


@pytest.mark.parametrize(
    ("stages", "error"),
    [
        ([FIRST], "it has 1 stage, and the network has 2"),
        ([FIRST, FIRST], "stage 2: bus 3 is not fed"),
        ([FIRST | {"substations": {"A": 6}}, SECOND], "stage 2: substation A is built, and stays so; give it 6 MVA"),
        ([FIRST | {"lines": {"a": "thin", "b": "thick"}}, SECOND], 'stage 2: line b .* "thick" to "thin"'),
    ],
)
def test_a_plan_that_cannot_be_carried_out_is_refused(stages, error):
    with pytest.raises(InputError, match=error):
        evaluate({"stages": stages}, *tiny())


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ("2,3,5,1", "row 3.*stage is 3, and no row has stage 2"),
        ("2,0,5,1", "row 3.*stage is 0; number"),
        ("2,1.5,5,1", "row 3.*whole number"),
        ("9,2,5,1", 'row 3.*"9"'),
    ],
)
def test_a_wrong_forecast_is_refused_by_row(row, error):
    with pytest.raises(InputError, match=f"stages.csv.*{error}"):
        expt.load(tiny(stages=f"bus,stage,p_kw,q_kvar|1,1,5,1|{row}"))


def test_a_load_that_the_forecast_forgets_is_kept_with_a_warning():
    result = run(*grid_folder("stages", **SMALL_GRID, stages="bus,stage,p_kw,q_kvar|1,1,100,0|1,2,200,0"))
    assert list(result.tables["margins"]["load_kw"]) == pytest.approx([2400, 2500])
    assert any("no row for bus 2, 3" in warning for warning in result.warnings)


def test_a_stage_that_no_substations_can_supply_is_named():
    result = run(*tiny(stages=TINY["stages"] + "|1,3,11000,0"))
    assert not result.feasible and "in stage 3 the loads need 11.0 MVA" in result.violations[0]
