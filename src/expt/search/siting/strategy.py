"""Siting: place the sites greedily, then throw a few of them elsewhere and search locally, again and again.

If that has not settled after a little work, the compiled annealing takes over. It is a hundred times as fast, but
takes a second to load.
"""

from collections.abc import Iterator

import numpy as np

from expt.problems.siting.problem import Siting
from expt.search import LANES, Found, side_by_side
from expt.search.siting.polish import Draft, Neighbourhood
from expt.watch import Watch

PATIENCE = 12  # kicks without gain
MOST_LINKS_PRICED = 400_000  # descents × loads × substations, before the annealing takes over
FIRST_KICKS = 40  # of an annealing, for each substation; they double from round to round
MOST_GROWTH = 32
HEATS = (0.06, 0.02)  # one for each lane
ROUNDS = 4  # of annealing without gain
MOST_WORK = 2e10  # in each lane


def _greedy(near: Neighbourhood, sites: int) -> Draft:
    least, xy_km = near.old_usd.min(axis=1, initial=near.spot_usd.max()), np.zeros((sites, 2))
    for site in range(sites):
        spot = np.minimum(near.spot_usd, least[:, None]).sum(axis=0).argmin()
        least, xy_km[site] = np.minimum(least, near.spot_usd[:, spot]), near.spots[spot]
    return near.descend(xy_km, near.all_usd(xy_km).argmin(axis=1))


def _kick(near: Neighbourhood, draft: Draft, rng: np.random.Generator) -> Draft:
    """Send some sites, or some loads if there is no site, to where loads are dear to feed."""
    if not len(draft.xy_km):
        moved = rng.random(len(draft.assignment)) < 3 / len(draft.assignment)
        noisy = near.old_usd * rng.uniform(1, 3, near.old_usd.shape)
        return near.descend(draft.xy_km, np.where(moved, noisy.argmin(axis=1), draft.assignment))
    sites = rng.choice(len(draft.xy_km), min(int(rng.integers(1, 4)), len(draft.xy_km)), replace=False)
    usd = near.all_usd(draft.xy_km)[near.loads, draft.assignment] + 1e-9
    beside = near.a.load_xy_km[rng.choice(len(usd), len(sites), p=usd / usd.sum())]
    angle = rng.uniform(0, 2 * np.pi, len(sites))
    to_km = beside + near.ring_km * np.column_stack([np.cos(angle), np.sin(angle)])
    return near.relocate(draft, sites, np.clip(to_km, *near.a.box_km))


def _anneal(near: Neighbourhood, best: Draft, seed: int, effort: float) -> Iterator[tuple[Draft, int]]:
    """Ever longer annealings from the best plan. Yields that plan, and the kicks so far."""
    with near.watch.compiling():
        from expt.search.siting.anneal import Annealer  # Numba is slow to load
    lanes = [Annealer(near, seed, lane) for lane in range(LANES)]
    kicks, stalled = FIRST_KICKS * len(near.a.most_mva), 0
    while stalled < ROUNDS + np.log2(effort) and lanes[0].work < effort * MOST_WORK and not near.watch.due():
        before, stalled = lanes[0].work, stalled + 1
        for rough in side_by_side(lambda lane, job: lanes[lane].anneal(*job), [(best, kicks, heat) for heat in HEATS]):
            if (draft := near.finish(rough)).cost < best.cost * (1 - 1e-9):
                best, stalled = draft, 0 if draft.cost < best.cost * (1 - 1e-5) else stalled
        yield best, sum(lane.kicks for lane in lanes)
        affordable = (effort * MOST_WORK - lanes[0].work) / max(lanes[0].work - before, 1)
        kicks = int(min(kicks * np.clip(affordable, 0.3, 2), effort * MOST_GROWTH * FIRST_KICKS * len(near.a.most_mva)))


def search(problem: Siting, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    near, rng = Neighbourhood(problem.numpy_arrays, watch), np.random.default_rng(seed)
    most_descents = MOST_LINKS_PRICED / (len(near.loads) * len(near.a.most_mva))
    best = near.finish(near.improve(_greedy(near, problem.form.sites), most_descents))
    layout, stalled = near.layout(best), 0
    yield Found(layout, near.descents)
    while stalled < effort * PATIENCE and near.descents < most_descents and not watch.due():
        draft, stalled = near.improve(_kick(near, best, rng), most_descents), stalled + 1
        # A rough draft can be a little dearer than it will be once its sites are placed exactly.
        if draft.cost < best.cost * (1 + 1e-3) and (draft := near.finish(draft)).cost < best.cost * (1 - 1e-7):
            best, layout, stalled = draft, near.layout(draft), 0
        yield Found(layout, near.descents)
    if near.descents >= most_descents and not watch.due():
        for draft, kicks in _anneal(near, best, seed, effort):
            best, layout = draft, layout if draft is best else near.layout(draft)
            yield Found(layout, near.descents + kicks)
