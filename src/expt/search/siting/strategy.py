"""Siting: greedy sites, then iterated local search, whose kick puts a few sites elsewhere. It stops when kicks fail.

If that has not settled after a little work, ever longer annealings take over, until several in a row gain nothing or
the work is spent. They are compiled and a hundred times as fast, but take a second to load.
"""

from collections.abc import Iterator

import numpy as np

from expt.clock import Clock
from expt.problems.siting.problem import Siting
from expt.search import Found
from expt.search.parallel import CHAINS, in_parallel
from expt.search.siting.polish import Neighbourhood, Solution

PATIENCE = 12  # kicks without gain: a small case has few local optima
MAX_KICKED = 3  # sites or loads at once: more would be a fresh start
MAX_LINKS_PRICED = 400_000  # descents × loads × substations, after which loading the annealing pays
ROUGH_EXCESS = 1e-3  # relative: what a plan may still gain once its sites are placed exactly
FIRST_KICKS, MAX_GROWTH = 40, 32  # for each substation, doubling each round: short first, for an early plan
HEATS = (0.06, 0.02)  # one lane ranges widely, and the other refines
ROUNDS, ROUND_GAIN = 4, 1e-5  # annealings in a row that gain less than this share end the search
MAX_WORK = 2e10  # loads looked at in each lane: about half a minute


def _greedy(near: Neighbourhood, sites: int) -> Solution:
    least, xy_km = near.existing_usd.min(axis=1, initial=near.spot_usd.max()), np.zeros((sites, 2))
    for site in range(sites):
        spot = np.minimum(near.spot_usd, least[:, None]).sum(axis=0).argmin()
        least, xy_km[site] = np.minimum(least, near.spot_usd[:, spot]), near.spots[spot]
    return near.descend(xy_km, near.all_usd(xy_km).argmin(axis=1))


def _kick(near: Neighbourhood, trial: Solution, rng: np.random.Generator) -> Solution:
    """Send some sites, or some loads if there is no site, to where loads are dear to feed."""
    if not len(trial.xy_km):
        moved = rng.random(len(trial.assignment)) < MAX_KICKED / len(trial.assignment)
        noisy = near.existing_usd * rng.uniform(1, 3, near.existing_usd.shape)
        return near.descend(trial.xy_km, np.where(moved, noisy.argmin(axis=1), trial.assignment))
    sites = rng.choice(len(trial.xy_km), min(int(rng.integers(MAX_KICKED) + 1), len(trial.xy_km)), replace=False)
    usd = near.all_usd(trial.xy_km)[near.loads, trial.assignment] + 1e-9
    beside = near.arrays.load_xy_km[rng.choice(len(usd), len(sites), p=usd / usd.sum())]
    angle = rng.uniform(0, 2 * np.pi, len(sites))
    to_km = beside + near.ring_km * np.column_stack([np.cos(angle), np.sin(angle)])
    return near.relocate(trial, sites, np.clip(to_km, *near.arrays.box_km))


def _anneal(near: Neighbourhood, best: Solution, seed: int, effort: float) -> Iterator[tuple[Solution, int]]:
    """Ever longer annealings from the best plan. Yields that plan, and the kicks so far."""
    with near.clock.compiling():
        from expt.search.siting.anneal import Annealer  # Numba is slow to load
    lanes = [Annealer(near, seed, lane) for lane in range(CHAINS)]
    kicks, stalled = FIRST_KICKS * near.stations, 0
    while stalled < ROUNDS + np.log2(effort) and lanes[0].work < effort * MAX_WORK and not near.clock.due():
        before, stalled = lanes[0].work, stalled + 1
        for rough in in_parallel(lambda lane, job: lanes[lane].anneal(*job), [(best, kicks, heat) for heat in HEATS]):
            if (trial := near.finish(rough)).cost < best.cost * (1 - 1e-9):
                best, stalled = trial, 0 if trial.cost < best.cost * (1 - ROUND_GAIN) else stalled
        yield best, sum(lane.kicks for lane in lanes)
        affordable = (effort * MAX_WORK - lanes[0].work) / max(lanes[0].work - before, 1)
        kicks = int(min(kicks * np.clip(affordable, 0.3, 2), effort * MAX_GROWTH * FIRST_KICKS * near.stations))


def search(problem: Siting, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    near, rng = Neighbourhood(problem.numpy_arrays, clock), np.random.default_rng(seed)
    max_descents = MAX_LINKS_PRICED / (len(near.loads) * near.stations)
    best = near.finish(near.improve(_greedy(near, problem.form.sites), max_descents))
    layout, stalled = near.layout(best), 0
    yield Found(layout, near.descents)
    while stalled < effort * PATIENCE and near.descents < max_descents and not clock.due():
        trial, stalled = near.improve(_kick(near, best, rng), max_descents), stalled + 1
        if trial.cost < best.cost * (1 + ROUGH_EXCESS) and (trial := near.finish(trial)).cost < best.cost * (1 - 1e-7):
            best, layout, stalled = trial, near.layout(trial), 0
        yield Found(layout, near.descents)
    if near.descents >= max_descents and not clock.due():
        for trial, kicks in _anneal(near, best, seed, effort):
            best, layout = trial, layout if trial is best else near.layout(trial)
            yield Found(layout, near.descents + kicks)
