"""Siting: greedy sites, then iterated local search, whose kick puts a few sites elsewhere. It stops when kicks fail.

If that has not ended after a little work, ever longer annealings take over, until several in a row gain nothing or
the work is spent. They are compiled and a hundred times as fast, but take a second to load.
"""

from collections.abc import Iterator

import numpy as np

from expt.clock import Clock
from expt.problems.siting.problem import Siting
from expt.search import Found
from expt.search.parallel import CHAINS, in_parallel
from expt.search.siting.polish import LocalSearch, Solution

PATIENCE = 12  # kicks without gain: a small case has few local optima
MAX_KICKED = 3  # sites or loads at once: more would be a fresh start
MAX_LINKS_PRICED = 400_000  # descents × loads × substations, after which loading the annealing pays
ROUGH_EXCESS = 1e-3  # relative: what a plan may still gain once its sites are placed exactly

# The annealings.
FIRST_KICKS = 40  # for each substation. They double each round: short first, for an early plan
MAX_GROWTH = 32  # in all
HEATS = (0.06, 0.02)  # one chain ranges widely, and the other refines
ROUNDS = 4  # in a row without gain, which end the search
ROUND_GAIN = 1e-5  # relative: less is no gain
MAX_WORK = 2e10  # loads looked at in each chain: about half a minute


def _greedy(local: LocalSearch, sites: int) -> Solution:
    """A first solution: each site in turn goes to the spot that lowers the cost of feeders most."""
    least = local.existing_usd.min(axis=1, initial=local.spot_usd.max())
    xy_km = np.zeros((sites, 2))
    for site in range(sites):
        spot = np.minimum(local.spot_usd, least[:, None]).sum(axis=0).argmin()
        least = np.minimum(least, local.spot_usd[:, spot])
        xy_km[site] = local.spots[spot]
    return local.descend(xy_km, local.all_usd(xy_km).argmin(axis=1))


def _kick(local: LocalSearch, trial: Solution, rng: np.random.Generator) -> Solution:
    """Send some sites, or some loads if there is no site, to where loads are dear to feed."""
    if not len(trial.xy_km):
        moved = rng.random(len(trial.assignment)) < MAX_KICKED / len(trial.assignment)
        noisy = local.existing_usd * rng.uniform(1, 3, local.existing_usd.shape)
        return local.descend(trial.xy_km, np.where(moved, noisy.argmin(axis=1), trial.assignment))
    sites = rng.choice(len(trial.xy_km), min(int(rng.integers(MAX_KICKED) + 1), len(trial.xy_km)), replace=False)
    usd = local.all_usd(trial.xy_km)[local.loads, trial.assignment] + 1e-9
    beside = local.arrays.load_xy_km[rng.choice(len(usd), len(sites), p=usd / usd.sum())]
    angle = rng.uniform(0, 2 * np.pi, len(sites))
    to_km = beside + local.ring_km * np.column_stack([np.cos(angle), np.sin(angle)])
    return local.relocate(trial, sites, np.clip(to_km, *local.arrays.box_km))


def _anneal(local: LocalSearch, best: Solution, seed: int, effort: float) -> Iterator[tuple[Solution, int]]:
    """Ever longer annealings from the best plan. Yields that plan, and the kicks so far."""
    with local.clock.compiling():
        from expt.search.siting.anneal import Annealer  # Numba is slow to load
    chains = [Annealer(local, seed, number) for number in range(CHAINS)]
    kicks = FIRST_KICKS * local.stations
    max_kicks = effort * MAX_GROWTH * FIRST_KICKS * local.stations
    max_work = effort * MAX_WORK

    def run(number: int, heat: float) -> Solution:
        return chains[number].anneal(best, kicks, heat)

    stalled = 0
    while stalled < ROUNDS + np.log2(effort) and chains[0].work < max_work and not local.clock.due():
        work_before = chains[0].work
        stalled += 1
        for rough in in_parallel(run, HEATS):
            trial = local.finish(rough)
            if trial.cost < best.cost * (1 - ROUND_GAIN):
                stalled = 0
            if trial.cost < best.cost * (1 - 1e-9):
                best = trial
        yield best, sum(chain.kicks for chain in chains)
        affordable = (max_work - chains[0].work) / max(chains[0].work - work_before, 1)  # rounds like this one
        kicks = int(min(kicks * np.clip(affordable, 0.3, 2), max_kicks))


def search(problem: Siting, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    local = LocalSearch(problem.numpy_arrays, clock)
    rng = np.random.default_rng(seed)
    max_descents = MAX_LINKS_PRICED / (len(local.loads) * local.stations)
    best = local.finish(local.improve(_greedy(local, problem.form.sites), max_descents))
    layout = local.layout(best)
    stalled = 0
    yield Found(layout, local.descents)
    while stalled < effort * PATIENCE and local.descents < max_descents and not clock.due():
        trial = local.improve(_kick(local, best, rng), max_descents)
        stalled += 1
        if trial.cost < best.cost * (1 + ROUGH_EXCESS):
            trial = local.finish(trial)
            if trial.cost < best.cost * (1 - 1e-7):
                best = trial
                layout = local.layout(trial)
                stalled = 0
        yield Found(layout, local.descents)
    if local.descents >= max_descents and not clock.due():
        for trial, kicks in _anneal(local, best, seed, effort):
            if trial is not best:
                best = trial
                layout = local.layout(trial)
            yield Found(layout, local.descents + kicks)
