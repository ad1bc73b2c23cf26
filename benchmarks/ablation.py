"""Each phase and move of `auto` switched off in turn: the first case on which its loss is seen.

python benchmarks/ablation.py [NAME ...] [--seeds 5]

A loss is seen if the mean cost rises by more than twice its standard error, or if the search takes half as long
again for plans that are no cheaper.
"""

import argparse
import contextlib
import math
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple
from unittest import mock

import generated
import pandapower as pp
import pandas as pd
from cases import PUBLIC, pmedian, run
from markdown_table import markdown
from releases import SAME_COST, searches

SLOWER = 1.5
MIN_SECONDS = 0.5  # a shorter search is not timed well enough


class Part(NamedTuple):
    name: str
    target: str  # below expt.search
    stand_in: Callable | float | tuple
    cases: list[str]  # in the order in which they are tried


def nothing(*_):
    return None


def no_moves(*_):
    return []


def same_plan(self, plan, *_):
    return plan


FEEDERS = ("case69", "case85", "case118zh", "case136ma", "case141")
LOADS = (40, 50, 60, 70, 80, 90, 100, 120)
ONE_STAGE = ["padua54, budget", "expansion, 63 buses, budget", "padua54", "expansion, 420 buses", "bernal417"]
BOUND = ["reconfiguration, 118 buses, with the band"]
STAGED = ["stages, bernal417", "stages, miranda54"]
LOSSES = ["reconfiguration, 136 buses", "reconfiguration, reds873", "reconfiguration, 417 buses"]
BANKS = ["capacitors", "capacitors_taps", "compensation", "switched compensation", "capacitors, 700 buses"]
BANKS += [f"compensation, {feeder}" for feeder in FEEDERS]
UNITS = ["generation", "generation, with the band", "generation, 8 units", "generation, 533 buses"]
UNITS += [f"generation with the band, {feeder}" for feeder in FEEDERS]
LARGE_SITES = ["siting, 400 loads", "siting, 2,000 loads in 3 s"]
SITES = [
    "siting, scenario 3",
    "siting, scenario 4",
    "siting",
    *(f"siting, {loads} loads" for loads in LOADS),
    *LARGE_SITES,
]
MEDIANS = ["pmedian, pmed20", "pmedian, pmed40 in 0.3 s", "pmedian, pmed40"]
CAPACITATED = ["pmedian, SJC1", "pmedian, SJC2", "pmedian, SJC3a", "pmedian, p3038_600 in 8 s"]
CAPACITATED += [f"pmedian, pmedcap1 {number}" for number in range(11, 21)]
WORKS = [f"reinforcement, {name}" for name in ("MV-comm", "LV-semiurb5", "MV-semiurb", "MV-urban", "MV-rural")]
PLANNER = "buildout.planner.Planner"
CHAIN = "buildout.chain.Chain"
BANK_MOVES = "capacitors.polish.BankMoves"
DISTRICTS = {f"reinforcement, district {seed}": seed for seed in (0, 5, 2)}
UNSWITCHED = "reinforcement, MV-rural, no switching"
PHASES = "reinforcement.phases"
SWITCHER = "reinforcement.switching.Switcher"
PARTS = [
    Part("build-out: untried substations", f"{PLANNER}.untried", no_moves, ONE_STAGE),
    Part("build-out: leading substations", "buildout.planner.LEADING", 0, ONE_STAGE),
    Part("build-out: retries", f"{PLANNER}.retry", nothing, ONE_STAGE),
    Part("build-out: annealing by the true price", f"{PLANNER}.anneal_exactly", nothing, BOUND + ONE_STAGE),
    Part("build-out: the same, briefly", f"{PLANNER}.annealed_briefly", lambda _, chain, __: chain.released(), STAGED),
    Part("build-out: annealing of losses", f"{PLANNER}.anneal_losses", nothing, LOSSES),
    Part("build-out: descent by exchanges", f"{CHAIN}.exchange_branches", nothing, LOSSES + ONE_STAGE),
    Part("build-out: conductors for the band", f"{CHAIN}.fit_band", nothing, ONE_STAGE + STAGED),
    Part("build-out: conductors one by one", f"{CHAIN}.reconductor", nothing, ONE_STAGE),
    Part("build-out: multipliers", "buildout.chain.MULTIPLIER_STEP", 0.0, STAGED + ONE_STAGE),
    Part("build-out: unpinning", "buildout.chain.UNPINNING", 0.0, STAGED + ONE_STAGE),
    Part("capacitors: kicks", "choices.PATIENCE", 0, BANKS),
    Part("capacitors: near moves", f"{BANK_MOVES}._near", no_moves, BANKS),
    Part("capacitors: additions", f"{BANK_MOVES}._additions", no_moves, BANKS),
    Part("capacitors: far moves", f"{BANK_MOVES}._far", no_moves, BANKS),
    Part("capacitors: pairs of taps", f"{BANK_MOVES}._tap_pairs", no_moves, BANKS),
    Part("generation: further starts", "generation.strategy.STARTS", 1, UNITS),
    Part("generation: rounds of moves", "generation.strategy.PATIENCE", 0, UNITS),
    Part("generation: evolution of sizes", "generation.strategy.GENERATIONS", 0, UNITS),
    Part("siting: kicks", "siting.strategy.PATIENCE", 0, SITES),
    Part("siting: relocations", "siting.polish.LocalSearch.improve", same_plan, SITES),
    Part("siting: swaps of loads", "siting.polish.MAX_SWAPPED", 0, SITES),
    Part("siting: annealing", "siting.strategy._anneal", no_moves, SITES),
    Part("siting: its shifts of loads", "siting.anneal_kernels.SHIFT_SHARE", 0.0, LARGE_SITES),
    Part("siting: its far sites", "siting.anneal_kernels.FAR_SHARE", 0.0, LARGE_SITES),
    Part("siting: its near sites", "siting.anneal_kernels.FAR_SHARE", 1.0, LARGE_SITES),
    Part("pmedian: swaps", "pmedian.swap.Swapper.anneal", same_plan, MEDIANS),
    Part("pmedian: ruin and recreate", "pmedian.polish.Rebuilder.anneal", same_plan, CAPACITATED),
    Part("pmedian: its moves of medians", "pmedian.rebuild_kernels.MEDIAN_MOVES_BELOW", 0.0, CAPACITATED),
    Part("pmedian: its jumps", "pmedian.rebuild_kernels.MEDIAN_JUMPS_BELOW", 0.0, CAPACITATED),
    Part("pmedian: relaxation", "pmedian.strategy.MAX_RELAXATION_STEPS", 1, MEDIANS + CAPACITATED),
    Part("pmedian: branch and bound", "pmedian.strategy.Planner.prove", nothing, MEDIANS),
    Part("reinforcement: refining", f"{PHASES}.refined", same_plan, WORKS),
    Part("reinforcement: eased limits", f"{PHASES}.OPTIMISM", (), [UNSWITCHED]),
    Part("reinforcement: paralleling", f"{PHASES}._paralleled", same_plan, WORKS),
    Part("reinforcement: relief", "reinforcement.relief.with_relief", same_plan, WORKS),
    Part("reinforcement: lift credited", "reinforcement.relief.with_lift_credited", same_plan, WORKS),
    Part("reinforcement: held stations", f"{SWITCHER}._with_stations_held", nothing, WORKS),
    Part("reinforcement: other stations", f"{SWITCHER}._other_stations", lambda *_: [], list(DISTRICTS)),
    Part("reinforcement: nothing held", f"{SWITCHER}._with_nothing_held", nothing, list(DISTRICTS)),
    Part("reinforcement: forced exchanges", "reinforcement.open_points.OpenPoints.explore", nothing, list(DISTRICTS)),
]


def all_cases():
    """Those of `releases`, and larger ones for the searches that solve theirs too easily."""
    cases = searches()
    for scenario in (3, 4):
        cases[f"siting, scenario {scenario}"] = [f"scenario={scenario}"]
    for loads in LOADS:
        cases[f"siting, {loads} loads"] = generated.siting(loads, loads // 10, seed=loads)
    cases["siting, 400 loads"] = generated.siting(400, 16)
    for feeder in FEEDERS:
        network = ["network=matpower", f"network.case={feeder}"]
        cases[f"compensation, {feeder}"] = [*network, "cost=compensation", "cost.enforce_limits=false"]
        band = ["cost.enforce_voltage=true", "cost.min_voltage_pu=0.96"]
        cases[f"generation with the band, {feeder}"] = [*network, "cost=generation", "scenario=4", *band]
    cases["siting, 2,000 loads in 3 s"] = [*generated.siting(2000, 30), "time_limit_s=3"]
    cases["generation, 8 units"] = ["network=matpower", "network.case=case118zh", "cost=generation", "scenario=8"]
    cases["expansion, 63 buses, budget"] = [*generated.expansion(63, 75, seed=3), "cost.budget_usd=546000"]
    band = ["cost=reconfiguration", "cost.enforce_voltage=true", "cost.min_voltage_pu=0.9325"]
    cases["reconfiguration, 118 buses, with the band"] = ["network=matpower", "network.case=case118zh", *band]
    for name, seed in DISTRICTS.items():
        pp.to_json(generated.district(seed), f"district{seed}.json")
        cases[name] = ["network=file", f"network.path=district{seed}.json", "cost=reinforcement"]
    if PUBLIC.is_dir():
        cases[UNSWITCHED] = [*cases["reinforcement, MV-rural"], "cost.switching=false"]
        cases["pmedian, p3038_600 in 8 s"] = pmedian("p3038_600.dat", "time_limit_s=8")
        cases["pmedian, pmed40 in 0.3 s"] = pmedian("pmed40.txt", "time_limit_s=0.3")
        for number in range(11, 21):
            cases[f"pmedian, pmedcap1 {number}"] = pmedian("pmedcap1.txt", f"network.instance={number}")
        for file in ("pmed20.txt", "pmed40.txt", "SJC2.dat", "SJC3a.dat"):
            cases[f"pmedian, {file[:-4]}"] = pmedian(file)
    return cases


def runs_of(overrides, seeds):
    run(*overrides, f"repeats={seeds}")
    runs = pd.read_csv("out/repeats.csv")
    return runs.assign(cost=runs["total_cost"].where(runs["feasible"], math.inf))


def loss(whole, without):
    """The rise in the mean cost in %, the ratio of the times, and whether a loss is seen."""
    rise = without["cost"].mean() - whole["cost"].mean()
    error = math.hypot(whole["cost"].sem(), without["total_cost"].sem())
    is_dearer = rise > 2 * error + SAME_COST * abs(whole["cost"].mean())
    ratio = without["runtime_s"].mean() / whole["runtime_s"].mean()
    is_slower = rise >= 0 and ratio > SLOWER and without["runtime_s"].mean() > MIN_SECONDS
    return 100 * rise / whole["cost"].mean(), ratio, is_dearer or is_slower


def without_part(number, overrides, seeds):
    """In a process of its own. A kernel's constant is compiled into it, so that needs a cache of its own too."""
    part = PARTS[number]
    if "_kernels." in part.target:
        os.environ["EXPT_CACHE_DIR"] = os.path.abspath(f"cache{number}")
    with mock.patch(f"expt.search.{part.target}", part.stand_in):
        return runs_of(overrides, seeds)


def ablation(names, seeds):
    cases = all_cases()
    whole = {}
    rows = []
    for number, part in enumerate(PARTS):
        if not any(name in part.name for name in names):
            continue
        for case in filter(cases.__contains__, part.cases):
            if case not in whole:
                whole[case] = runs_of(cases[case], seeds)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                without = pool.submit(without_part, number, cases[case], seeds).result()
            percent, ratio, is_seen = loss(whole[case], without)
            print(f"{part.name} | {case} | {percent:+.4f}% | {ratio:.2f}", file=sys.stderr, flush=True)
            if is_seen:
                rows.append({"without": part.name, "seen on": case, "cost, %": percent, "time, ratio": ratio})
                break
        else:
            rows.append({"without": part.name, "seen on": "none"})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=[""], help="only the parts with one of these in their name")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(markdown(ablation(options.names, options.seeds)))
