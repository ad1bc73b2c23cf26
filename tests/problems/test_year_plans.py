"""Works and caps that hold in every step, against brute force and hand calculations."""

import json
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expt
from expt.measures.curtailment import Plants
from expt.measures.works.sites import Measures, Work
from expt.operation.violations import violations
from expt.problems.works import year_reasons
from tests.support import assert_page_is_sound, assert_prices_agree, evaluate, folder, run
from tests.years import HOURLY, exactly, feeder_with_a_year, weather

# The line takes 1,732 kW, and a cable beside it costs 80,000. The plant gives 2,000 kW in one step of its 10,000 kWh.
FARM = {
    "buses": "bus,voltage_kv,p_kw,q_kvar|A,10,100,0|B,10,0,0",
    "lines": "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|ab,A,B,1,0.1,0.1,100",
    "generators": "name,bus,kind,p_kw,profile|Mill,B,wind,4000,wind",
    "substations": "bus|A",
    "profiles": "wind|0.5|" + "|".join(["0.25"] * 8),
}
NEEDED_KW = 1735.05  # at 1.0017 pu
YEAR_OF_NINE_STEPS = 8760 / 9


def farm(*more, **tables):
    return [*folder(**FARM | tables), "cost=reinforcement", *HOURLY, *more]


def test_a_cap_takes_the_place_of_a_cable_and_is_as_high_as_it_can_be():
    result = run(*farm("cost.curtailment=0.03"))
    assert result.feasible
    assert result.total_cost == 0
    assert result.plan["caps_kw"] == {"1": pytest.approx(NEEDED_KW, abs=0.2)}
    [cap] = result.tables["curtailment"].to_dict("records")
    assert (cap["name"], cap["peak_kw"]) == ("Mill", 2000)
    assert cap["lost_percent"] == pytest.approx(2.65, abs=0.005)
    assert cap["hours_capped"] == pytest.approx(YEAR_OF_NINE_STEPS)
    prices = result.tables["prices"]["total_cost"].tolist()
    assert prices == [result.measures["worst_case_cost"], result.measures["year_cost"], 0] == [80000, 80000, 0]


def test_a_share_that_is_too_small_leaves_the_cable_and_no_cap():
    result = run(*farm("cost.curtailment=0.026"))
    assert result.costs == {"lines": 80000, "transformers": 0, "switching": 0, "curtailment": 0}
    assert "caps_kw" not in result.plan


@pytest.mark.parametrize(("per_kwh", "is_capped"), [(0.1, True), (0.12, False)])
def test_lost_energy_is_discounted_and_set_against_the_works(per_kwh, is_capped):
    keys = ["cost.curtailment=0.03", f"cost.curtailment_per_kwh={per_kwh}", "cost.years=3", "cost.interest_rate=0.1"]
    result = run(*farm(*keys))
    by_hand = (2000 - NEEDED_KW) * YEAR_OF_NINE_STEPS * per_kwh * (1 + 1 / 1.1 + 1 / 1.21)
    assert (by_hand < 80000) == is_capped
    assert result.costs["curtailment"] == pytest.approx(by_hand * is_capped, rel=1e-3)
    assert result.total_cost == pytest.approx(min(by_hand, 80000), rel=1e-3)


def test_only_wind_and_solar_are_capped_unless_the_table_says_otherwise():
    other = "name,bus,kind,p_kw,profile,curtailable|Mill,B,other,4000,wind,"
    result = run(*farm("cost.curtailment=0.03", generators=other))
    assert result.total_cost == 80000
    assert any("no plant in the network can be capped" in each for each in result.warnings)
    assert run(*farm("cost.curtailment=0.03", generators=other + "yes")).total_cost == 0


def test_a_cap_that_costs_too_much_energy_is_not_feasible():
    result = evaluate({"caps_kw": {"1": 1600}}, *farm("cost.curtailment=0.03"))
    assert result.violations == [
        'wind plant "Mill" (1) at bus B loses 4.000% of its energy at 1,600 kW, above 3% (cost.curtailment)'
    ]


@pytest.mark.parametrize(
    ("plan", "keys", "said"),
    [
        ({"caps_kw": {"1": 1700}}, ["cost.profiles=false"], "add cost.profiles=true"),
        ({"caps_kw": {"7": 1700}}, [], "wind or solar plant"),
        ({}, ["cost.profiles=false", "cost.curtailment=0.03"], "needs the profiles"),
        ({}, ["cost.curtailment=3"], "cost.curtailment"),
    ],
)
def test_caps_and_keys_that_cannot_be_meant_are_refused(plan, keys, said):
    with pytest.raises(expt.InputError, match=said):
        evaluate(plan, *farm(*keys))


def test_the_planned_network_keeps_its_caps_and_passes_a_check_of_the_year():
    result = run(*farm("cost.curtailment=0.03"))
    for path in ("network", "network.json"):
        assert run("network=file", f"network.path={result.folder / path}", "cost=check", *HOURLY).feasible


def test_a_committed_plan_keeps_its_works_and_not_its_caps():
    Path("built.json").write_text(json.dumps({"lines": {"ab": {"cable": "NA2XS2Y 185"}}, "caps_kw": {"1": 1735}}))
    result = run(*farm("cost.committed=built.json"))
    assert (result.feasible, result.total_cost, result.measures["committed_cost"]) == (True, 0, 80000)
    assert result.measures["year_max_line_percent"] < 100


def test_the_lowest_cap_loses_its_share_and_no_more():
    given_grid = expt.load(farm()).grid

    @given(st.lists(st.floats(0, 1), min_size=2, max_size=30).filter(lambda own: sum(own) > 0.1), st.floats(0, 0.9))
    def holds(factors, share):
        grid = replace(given_grid, profiles=replace(given_grid.profiles, factors=np.array(factors)[:, None]))
        power_kw = 4000 * np.array(factors)
        cap_kw = Plants(grid, share).lowest_caps(np.ones(1)).get(0, np.inf)
        assert share - 2e-4 <= np.maximum(power_kw - cap_kw, 0).sum() / power_kw.sum() <= share + 1e-12

    holds()


def test_investment_caps_first_and_builds_once_the_plant_has_outgrown_that():
    """With 3% lost, the cap is 1,700 kW in year 0, 1,717 in year 1, 1,734 in year 2 and 1,752 in year 3."""
    keys = ["cost=investment", "cost.years=5", "cost.generation_growth_per_year=0.01", "cost.curtailment=0.03"]
    result = run(*folder(**FARM), *HOURLY, *keys)
    assert result.measures["spending"] == [0, 0, 0, 80000, 0]
    assert result.tables["curtailment"]["year"].tolist() == [0, 1, 2]
    assert result.tables["years"]["hours_beyond_limits"].tolist() == [0] * 5
    assert result.tables["prices"]["total_cost"].tolist() == pytest.approx([80000, 80000, 80000 / 1.05**3])


def test_a_request_follows_its_profile_or_its_kind_and_may_be_offered_a_cap():
    """The mill gives 1,000 kW at most. As much again fits only if it comes at another time, or is capped."""
    tables = FARM | {
        "generators": "name,bus,kind,p_kw,profile|Mill,B,wind,2000,wind",
        "profiles": "wind,sun|0.5,0|" + "|".join(["0.25,1"] * 8),
    }
    Path("requests.csv").write_text(
        "request,kind,p_kw,bus,profile\nsunny,pv,1000,B,sun\nwindy,wind,1000,B,\nsteady,pv,1000,B,\n"
    )
    keys = [*folder(**tables), *HOURLY, "cost=connection", "cost.requests=requests.csv"]
    assert run(*keys).tables["connections"]["total_cost"].tolist() == [0, 80000, 80000]
    result = run(*keys, "cost.curtailment=0.03", "report=true")
    assert result.tables["connections"]["total_cost"].tolist() == [0, 0, 80000]
    assert result.tables["connections"]["fits"].tolist() == [True, False, False]
    caps = result.tables["connection_caps"]
    assert caps["request"].tolist() == ["windy"] * 2
    assert caps["cap_kw"].sum() == pytest.approx(NEEDED_KW, abs=0.3)
    letter = next((result.folder / "letters").glob("*windy*")).read_text()
    assert "with your power capped at" in letter
    assert "Mill" not in letter


# Two feeders from a stiff source, each of two lines, with a wind plant at its end and a solar one before that.
OHM_PER_KM = 0.6 + 0.35j
CABLE_PER_KM = 0.122 + 0.112j
CABLE = "{name:c,max_kv:24,r_ohm_per_km:0.122,x_ohm_per_km:0.112,max_current_a:421,trench_per_km:0,price_per_km:20000}"


def highest_pu(ohms, near_kw, far_kw):
    near = np.ones_like(near_kw, complex)
    far = near
    for _ in range(12):
        through_far = np.conj(far_kw / 1000 / far)
        near = 1 + ohms[0] / 400 * (through_far + np.conj(near_kw / 1000 / near))
        far = near + ohms[1] / 400 * through_far
    return np.maximum(abs(near), abs(far)).max(axis=-1)


def cheapest_for_a_feeder(km, sun_kw, wind_kw, per_kwh):
    def caps(power_kw):
        every = np.linspace(0.4, 1, 150) * power_kw.max()
        lost = np.maximum(power_kw - every[:, None], 0).sum(axis=1)
        return every[lost <= 0.05 * power_kw.sum()], lost[lost <= 0.05 * power_kw.sum()]

    (sun_caps, sun_lost), (wind_caps, wind_lost) = caps(sun_kw), caps(wind_kw)
    strong = sun_kw + wind_kw > 0.4 * (sun_kw + wind_kw).max()
    near_kw = np.minimum(sun_kw[strong], sun_caps[:, None, None]) + 0 * wind_caps[:, None]
    far_kw = np.minimum(wind_kw[strong], wind_caps[:, None])
    energy = per_kwh * 8760 / len(sun_kw) * (sun_lost[:, None] + wind_lost)
    totals = []
    for added in product([False, True], repeat=2):
        ohms = km * np.where(added, 1 / (1 / OHM_PER_KM + 1 / CABLE_PER_KM), OHM_PER_KM)
        totals.append(20000 * km @ added + np.where(highest_pu(ohms, near_kw, far_kw) <= 1.05, energy, np.inf).min())
    return min(totals)


@pytest.mark.slow
@pytest.mark.parametrize("per_kwh", [0.1, 0.5])
@pytest.mark.parametrize("seed", range(8))
def test_works_and_caps_together_cost_no_more_than_brute_force_finds(seed, per_kwh):
    rng = np.random.default_rng(seed)
    km, kw, year = rng.uniform(2, 5, (2, 2)).round(2), rng.uniform(4000, 6500, (2, 2)).round(), weather(240, seed)
    names = [["a", "b"], ["c", "d"]]
    lines, plants = [], []
    for (near, far), own_km, own_kw in zip(names, km, kw, strict=True):
        lines += [f"{near},S,{near},{own_km[0]},0.6,0.35,900", f"{far},{near},{far},{own_km[1]},0.6,0.35,900"]
        plants += [f"{near},pv,{own_kw[0]},sun", f"{far},wind,{own_kw[1]},wind"]
    overrides = folder(
        buses="bus,voltage_kv,p_kw,q_kvar|S,20,100,0|a,20,0,0|b,20,0,0|c,20,0,0|d,20,0,0",
        lines="|".join(["line,from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km,max_current_a", *lines]),
        generators="|".join(["bus,kind,p_kw,profile", *plants]),
        substations="bus|S",
    )
    year[["wind", "sun"]].to_csv("net/profiles.csv", index=False)
    keys = ["cost.curtailment=0.05", f"cost.curtailment_per_kwh={per_kwh}", "cost.years=1", "cost.max_count=1"]
    result = run(*overrides, *HOURLY, "cost=reinforcement", f"cost.cables=[{CABLE.replace('421', '2000')}]", *keys)
    sun, wind = year["sun"].to_numpy(), year["wind"].to_numpy()
    best = sum(cheapest_for_a_feeder(km[k], kw[k, 0] * sun, kw[k, 1] * wind, per_kwh) for k in range(2))
    assert result.feasible
    assert best * 0.95 <= result.total_cost <= best * 1.005  # its caps are in steps of 0.4%


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 6, 10, 13, 21])
def test_a_plan_keeps_every_limit_by_the_exact_flow_in_every_step(seed):
    overrides = [*feeder_with_a_year(seed, 300), "cost=reinforcement", "cost.curtailment=0.03"]
    result = run(*overrides)
    problem, design = result.origin.problem, result.origin.design
    assert result.feasible
    assert not violations(exactly(problem.planned(design), problem.criteria), problem.criteria)
    assert result.total_cost <= result.measures["year_cost"]
    assert "nothing more would break" not in result.tables["works"].query("price > 100")["without_it"].tolist()
    again = evaluate(result.plan, *overrides)
    assert (again.feasible, again.total_cost) == (True, result.total_cost)
    assert run(*overrides, "seed=5").plan == result.plan


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 6, 7])
def test_no_cheaper_set_of_cables_holds_in_every_step(seed):
    """With on-load taps, which no plan may set to its liking."""
    overrides = feeder_with_a_year(seed, 60)
    units = pd.read_csv(f"feeder{seed}/transformers.csv")
    units.assign(on_load=np.where(units["tap_step_percent"].notna(), "yes", None)).to_csv(
        f"feeder{seed}/transformers.csv", index=False
    )
    keys = ["cost=reinforcement", "cost.switching=false", "cost.max_count=1", "cost.forbidden=[T0,TL]"]
    result = run(*overrides, *keys)
    problem = result.origin.problem
    sites = np.flatnonzero(problem.instance.is_line[: len(problem.grid.lines.ids)] & problem.grid.lines.closed).tolist()
    assert result.feasible
    assert result.total_cost > 0
    for chosen in product([False, True], repeat=len(sites)):
        works = {site: Work(1, 1, True) for site, is_chosen in zip(sites, chosen, strict=True) if is_chosen}
        if sum(problem.instance.price(*work) for work in works.items()) < result.total_cost - 1:
            assert not problem.evaluate(problem.with_all_taps(Measures(works))).feasible


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["csa", "aco", "rules"])
def test_any_solver_plans_a_year_with_caps(solver):
    result = run(
        *feeder_with_a_year(2, 100), "cost=reinforcement", "cost.curtailment=0.03", f"solver={solver}", "polish=false"
    )
    problem = result.origin.problem
    assert result.feasible
    assert not violations(exactly(problem.planned(result.origin.design), problem.criteria), problem.criteria)
    assert result.total_cost <= result.measures["year_cost"]


@pytest.mark.slow
def test_a_budget_is_kept_and_the_verdict_is_the_whole_year_s():
    overrides = [*feeder_with_a_year(2, 100), "cost=reinforcement", "cost.curtailment=0.03"]
    result = run(*overrides, "solver=csa", "budget=600", "polish=false")
    assert result.evaluations == 600
    assert "prices" not in result.tables
    assert result.feasible == (result.measures["hours_beyond_limits"] == 0)


@pytest.mark.slow
def test_the_fast_price_is_that_of_the_steps_that_are_searched():
    problem = expt.load([*feeder_with_a_year(2, 100), "cost=reinforcement"])
    few = problem.criteria.take(range(problem.criteria.shown))
    searched = problem.for_search(few, few, None)
    assert_prices_agree(searched, np.random.default_rng(0).random((30, searched.n_genes)) ** 0.7)


@pytest.mark.slow
def test_a_plan_for_the_worst_case_can_be_tried_in_the_year_and_the_reverse():
    overrides = [*feeder_with_a_year(2, 100), "cost=reinforcement"]
    worst, of_year = run(*overrides, "cost.profiles=false"), run(*overrides)
    assert evaluate(worst.plan, *overrides).total_cost == worst.total_cost == of_year.measures["worst_case_cost"]
    assert evaluate(of_year.plan, *overrides, "cost.profiles=false").total_cost == of_year.total_cost


@pytest.mark.slow
def test_a_plan_holds_through_a_year_and_through_outages():
    overrides = [*feeder_with_a_year(3, 100), "cost=reinforcement", "cost.curtailment=0.03", "cost.outages=true"]
    result = run(*overrides)
    assert result.feasible
    assert result.measures["hours_beyond_limits"] == result.measures["outages_beyond_limits"] == 0
    assert result.measures["outages_restored"] > 0


def test_the_report_sets_the_three_prices_side_by_side(browser):
    result = run(*farm("cost.curtailment=0.03", "report=true"))
    text = assert_page_is_sound(browser, result.folder / "report.html")
    assert (
        "for the planning cases, 80,000 EUR; for the year, 80,000 EUR; for the year with 3% curtailment, 0 EUR" in text
    )
    assert 'Cap wind plant "Mill" (1) at bus B at 1,735' in text
    assert (result.folder / "prices.png").exists()


def test_of_two_cables_of_one_price_it_lays_the_one_that_loses_less_energy():
    """The solar plant's power passes only the first line, so a cable there does more."""
    lines = "line,from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km,max_current_a"
    overrides = folder(
        buses="bus,voltage_kv,p_kw,q_kvar|S,20,100,0|a,20,0,0|b,20,0,0",
        lines=f"{lines}|near,S,a,3,0.6,0.35,400|far,a,b,3,0.6,0.35,400",
        generators="bus,kind,p_kw,profile|a,pv,9000,sun|b,wind,13000,wind",
        substations="bus|S",
    )
    weather(240, 0)[["wind", "sun"]].to_csv("net/profiles.csv", index=False)
    keys = [*overrides, *HOURLY, "cost=reinforcement", "cost.curtailment=0.1", "cost.max_count=1"]
    result = run(*keys)
    assert list(result.plan["lines"]) == ["near"]
    assert result.total_cost < result.measures["year_cost"]
    assert result.tables["baseline"]["total_cost"][1] == run(*keys, "solver=rules").total_cost


@pytest.mark.slow
@pytest.mark.parametrize("profiles", ["true", "false"])
def test_a_wide_dead_band_is_left_as_it_is_where_narrowing_it_would_cost_works(profiles):
    """The busbar is near 1.0 pu. A narrow band would lift it, and the plant's bus above its limit."""
    overrides = folder(
        buses="bus,voltage_kv,p_kw,q_kvar|H,110,0,0|M,20,100,0|a,20,0,0|b,20,0,0",
        lines="line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|far,M,a,10,4,1,400|thin,M,b,1,0.1,0.1,20",
        transformers="transformer,hv_bus,lv_bus,rating_mva,vk_percent,vkr_percent,tap_step_percent,tap_steps,on_load,"
        "set_point_pu,deadband_pu|T,H,M,40,12,0.3,1.5,9,yes,1.03,0.04",
        generators="bus,kind,p_kw,profile|a,wind,4000,wind|b,wind,1000,wind",
        substations="bus|H",
        profiles="wind|1|0.2",
    )
    result = run(*overrides, "cost=reinforcement", f"cost.profiles={profiles}", "cost.step_minutes=60")
    assert (result.feasible, list(result.plan["lines"])) == (True, ["thin"])


def test_the_hours_of_an_investment_are_those_of_its_worst_year():
    cable = {"lines": {"ab": {"cable": "NA2XS2Y 185"}}}
    result = evaluate({"years": [{}, cable]}, *folder(**FARM), *HOURLY, "cost=investment", "cost.years=2")
    assert result.tables["years"]["hours_beyond_limits"].tolist() == [1, 0]
    assert result.measures["hours_beyond_limits"] == 1


def test_a_comparison_of_options_shows_the_year_and_the_caps(command):
    for share in (0, 0.03):
        run(*farm(f"cost.curtailment={share}", f"hydra.run.dir=share{share}"))
    text = " ".join(command("--compare", "share0", "share0.03", "hydra.run.dir=out")[1].split())
    assert "Plants capped – 1" in text
    assert 'generator "Mill" (1) – cap at 1,735' in text


def test_a_network_may_have_all_its_power_from_columns_of_kw():
    tables = {name: FARM[name] for name in ("lines", "substations")}
    overrides = folder(**tables, buses="bus,voltage_kv|A,10|B,10", profiles="B (kW)|500|1800")
    assert run(*overrides, *HOURLY, "cost=reinforcement", "network.power_factor=1").total_cost == 80000


def test_a_reason_counts_the_steps_of_the_year_or_none(monkeypatch):
    keys = farm(profiles="wind|0.5|0.2|0.6|0.55")
    assert run(*keys).tables["works"]["without_it"][0].endswith("in step 3 (and in 2 other steps)")
    monkeypatch.setattr(year_reasons, "MAX_CELLS", 0)
    assert run(*keys).tables["works"]["without_it"][0].endswith("in step 3")


@pytest.mark.parametrize("profiles", [["cost.profiles=false"], ["cost.profiles=true", "cost.curtailment=0.03"]])
def test_a_request_whose_turn_comes_after_the_time_limit_still_gets_an_answer(profiles):
    tables = FARM | {"generators": "name,bus,kind,p_kw,profile|Mill,B,wind,1000,wind"}
    keys = ["cost=connection", "cost.requests=[{request:farm,kind:wind,p_kw:3000,bus:B}]", "cost.step_minutes=60"]
    result = run(*folder(**tables), *keys, *profiles, "time_limit_s=1e-9")
    assert result.tables["connections"]["request"].tolist() == ["farm"]
    assert any("time_limit_s" in each for each in result.warnings)


def test_the_price_of_lost_energy_is_not_put_down_to_security():
    """The plant needs a cap and no works. A new tie must reach the shop, for 80,000."""
    overrides = folder(
        buses="bus,voltage_kv,p_kw,q_kvar|A,10,0,0|B,10,0,0|C,10,100,0",
        lines=f"{FARM['lines']}|ac,A,C,1,0.1,0.1,100|tie,B,C,1,,,",
        **{name: FARM[name] for name in ("generators", "substations", "profiles")},
    )
    keys = ["cost.curtailment=0.03", "cost.curtailment_per_kwh=0.001", "cost.outages=true", "cost.max_dark_kw=0"]
    result = run(*overrides, "cost=reinforcement", *HOURLY, "cost.switching=false", *keys)
    assert result.costs["curtailment"] > 0
    assert result.measures["security_cost"] == pytest.approx(80000)
