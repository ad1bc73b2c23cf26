"""Local search for siting.

A descent moves and swaps loads and slides sites, in turn, until no load moves. A relocation puts a site in another
cluster and descends. The search stops when none of the most promising relocations gains.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.clock import Clock
from expt.networks.coordinates import distances
from expt.problems.siting import fast
from expt.problems.siting.model import Layout
from expt.problems.siting.problem import Siting

COMPASS = np.column_stack([f(np.arange(12) * np.pi / 6) for f in (np.cos, np.sin)])
ROUGH_KM, FINE_KM = 2e-2, 1e-7  # how closely a site is placed during the search, and at its end
GAIN_USD = 1e-3  # less may be rounding, and could make the search cycle
RELOCATION_GAIN = 1e-6  # relative: less is the same plan, placed a little more closely
MAX_SPOTS, MAX_CELLS = 1500, 20_000_000  # places for a relocated site, and loads × places: they bound the memory
MAX_SWAPPED = 300  # loads that lose least by moving; the work grows with their square
RELOCATIONS_TRIED = 12  # and one more for each site; each costs a descent
MAX_ROUNDS, MAX_STEPS = 50, 300  # of a descent and of a slide, lest one creep on by tiny gains
NONE = -1  # no load, or no substation


class Solution(NamedTuple):
    xy_km: Float[np.ndarray, "sites 2"]
    assignment: Int[np.ndarray, " loads"]
    cost: float  # penalised, and without the credits


class Neighbourhood:
    def __init__(self, arrays: fast.Arrays, clock: Clock) -> None:
        self.arrays: Any = arrays  # NumPy arrays
        self.clock, self.descents = clock, 0
        self.existing, self.stations = len(arrays.old_route_km), len(arrays.max_mva)
        self.loads = np.arange(len(arrays.mva))
        self.usd_per_km = arrays.loss_usd_per_km + arrays.feeder_usd_per_km
        self.existing_usd = fast.old_link_usd(arrays).T
        # The best sites lie as close to a large load as is allowed: on this ring around it.
        self.ring_km = float(arrays.reach_km[0] / arrays.route_factor) * (1 + 1e-10)
        most = min(MAX_SPOTS, MAX_CELLS // len(arrays.mva))
        heavy = arrays.load_xy_km[arrays.largest_first[:most]]
        around = COMPASS[:: 3 if 4 * len(heavy) <= most else 12]
        self.spots = np.clip((heavy[:, None] + self.ring_km * around).reshape(-1, 2), *arrays.box_km)
        self.spot_usd = self.link_usd(self.spots)

    def link_usd(self, xy_km: np.ndarray, loads: Any = slice(None)) -> Float[np.ndarray, "loads places"]:
        route_km = self.arrays.route_factor * distances(self.arrays.load_xy_km[loads], xy_km)
        return self.usd_per_km[loads, None] * route_km + fast.reach_penalty(self.arrays, route_km)

    def all_usd(self, xy_km: np.ndarray) -> Float[np.ndarray, "loads substations"]:
        return np.hstack([self.existing_usd, self.link_usd(xy_km)])

    def _sets_usd(self, substation: Any, carried_mva: np.ndarray) -> np.ndarray:
        sizes, carried = self.arrays.sizes, carried_mva[..., None]
        usd = (sizes.building_usd + sizes.iron_usd)[substation] + sizes.copper_usd_per_mva2[substation] * carried**2
        serves = (carried > sizes.above_mva[substation]) & (carried <= sizes.up_to_mva[substation])
        return np.where(serves, usd, np.inf)

    def station_usd(self, substation: Any, carried_mva: np.ndarray) -> np.ndarray:
        overload = fast.penalty(self.arrays, carried_mva - self.arrays.max_mva[substation])
        return self._sets_usd(substation, carried_mva).min(axis=-1) + overload

    def carried(self, assignment: np.ndarray) -> np.ndarray:
        return np.bincount(assignment, self.arrays.mva, self.stations)

    def priced(self, xy_km: np.ndarray, assignment: np.ndarray) -> Solution:
        links = self.all_usd(xy_km)[self.loads, assignment].sum()
        return Solution(xy_km, assignment, links + self.station_usd(slice(None), self.carried(assignment)).sum())

    def layout(self, solution: Solution) -> Layout:
        sites = np.arange(self.existing, self.stations)
        chosen = self._sets_usd(sites, self.carried(solution.assignment)[sites]).argmin(axis=1)
        count, size_mva = self.arrays.sizes.transformers[sites, chosen], self.arrays.sizes.size_mva[sites, chosen]
        return Layout(solution.xy_km, count, size_mva, solution.assignment)

    def _reassign(self, usd: np.ndarray, assignment: np.ndarray) -> np.ndarray:
        """Move loads, and swap them when no move gains, pricing the transformers exactly."""
        assignment, mva = assignment.copy(), self.arrays.mva
        while not self.clock.due():
            carried = self.carried(assignment)
            now = self.station_usd(slice(None), carried)
            detour = usd - usd[self.loads, assignment, None]
            detour[self.loads, assignment] = np.inf
            relief = self.station_usd(assignment, carried[assignment] - mva) - now[assignment]
            # A substation costs no less with more load, but for the step at an added transformer.
            load, to = np.nonzero(detour + relief[:, None] < np.where(np.arange(len(now)) < self.existing, now, 0) / 10)
            change = detour[load, to] + relief[load] + self.station_usd(to, carried[to] + mva[load]) - now[to]
            other = np.full(len(load), NONE)
            if change.min(initial=0) > -GAIN_USD:
                near = np.argsort(detour.min(axis=1) + relief, kind="stable")[:MAX_SWAPPED]
                both = detour[near][:, assignment[near]]
                first, second = np.nonzero(np.triu(both + both.T < -np.minimum.outer(relief[near], relief[near])))
                load, other = near[first], near[second]
                home, to, shift = assignment[load], assignment[other], mva[other] - mva[load]
                change = both[first, second] + both[second, first] - now[home] - now[to]
                change += self.station_usd(home, carried[home] + shift) + self.station_usd(to, carried[to] - shift)
            gains = np.flatnonzero(change < -GAIN_USD)
            if not len(gains):
                break
            touched: set[int] = set()
            before = assignment.copy()
            for move in gains[np.argsort(change[gains], kind="stable")]:
                if touched.isdisjoint(pair := (before[load[move]], to[move])):
                    touched.update(pair)
                    assignment[load[move]] = pair[1]
                    if other[move] != NONE:
                        assignment[other[move]] = pair[0]
        return assignment

    def _slide(self, xy_km: np.ndarray, loads: np.ndarray, finest_km: float) -> np.ndarray:
        """Compass search for one site. A trial point too near a load is pushed out to its ring."""
        places = self.arrays.load_xy_km[loads]
        weights = self.usd_per_km[loads] + 1e-9
        centre = weights @ places / weights.sum()
        inner = places[np.argsort(np.hypot(*(places - xy_km).T), kind="stable")[:3]]
        trials = np.vstack([xy_km, centre, (inner[:, None] + self.ring_km * COMPASS).reshape(-1, 2)])
        step_km = max(float(np.hypot(*(centre - xy_km))) / 2, self.ring_km / 2, 4 * finest_km)
        for _ in range(MAX_STEPS):
            trials = np.clip(trials, *self.arrays.box_km)
            usd = self.link_usd(trials, loads).sum(axis=0)
            best = usd.argmin()
            if usd[best] > usd[0] - GAIN_USD:
                best, step_km = 0, step_km / 3
            xy_km = trials[best]
            if step_km < finest_km:
                break
            ahead = xy_km + step_km * COMPASS
            nearest = places[distances(ahead, places).argmin(axis=1)]
            gap_km = np.maximum(np.hypot(*(ahead - nearest).T), 1e-12)[:, None]
            trials = np.vstack([xy_km, nearest + (ahead - nearest) * np.maximum(self.ring_km / gap_km, 1)])
        return xy_km

    def descend(
        self, xy_km: np.ndarray, assignment: np.ndarray, settled: Solution | None = None, finest_km: float = ROUGH_KM
    ) -> Solution:
        """Reassign and slide in turn. A site that is as in `settled` needs no sliding."""
        xy_km, self.descents = xy_km.copy(), self.descents + 1
        slid_for = settled.assignment if settled else np.full(len(assignment), NONE)
        moved: Any = np.flatnonzero((settled.xy_km != xy_km).any(axis=1)) + self.existing if settled else []
        for _ in range(MAX_ROUNDS):
            assignment = self._reassign(self.all_usd(xy_km), assignment)
            changed = assignment != slid_for
            stale = {site for site in {*assignment[changed], *slid_for[changed], *moved} if site >= self.existing}
            if not stale or self.clock.due():
                break
            for site in stale:
                if len(loads := np.flatnonzero(assignment == site)):
                    xy_km[site - self.existing] = self._slide(xy_km[site - self.existing], loads, finest_km)
            slid_for, moved = assignment, []
        return self.priced(xy_km, assignment)

    def relocate(self, solution: Solution, sites: Any, to_km: np.ndarray) -> Solution:
        """Put sites elsewhere, give them the loads that are now nearer, and descend."""
        xy_km = solution.xy_km.copy()
        xy_km[sites] = to_km
        nearest = self.all_usd(xy_km).argmin(axis=1)
        affected = np.isin(nearest - self.existing, sites) | np.isin(solution.assignment - self.existing, sites)
        return self.descend(xy_km, np.where(affected, nearest, solution.assignment), solution)

    def _relocations(self, solution: Solution) -> list[tuple[int, int]]:
        """The pairs of site and spot that promise most by feeder cost alone, one for each cluster."""
        usd = np.column_stack([self.all_usd(solution.xy_km), np.full(len(self.loads), self.spot_usd.max())])
        nearest, (first, second) = usd.argmin(axis=1), np.partition(usd, 1, axis=1).T[:2]
        kept = np.minimum(self.spot_usd, first[:, None])
        lost = np.minimum(self.spot_usd, second[:, None]) - kept
        promise = kept.sum(axis=0) + (nearest - self.existing == np.arange(len(solution.xy_km))[:, None]) @ lost
        captured = self.spot_usd < first[:, None]
        pairs: dict[tuple[int, bytes], tuple[int, int]] = {}
        own = distances(solution.xy_km, self.spots) < 2 * self.ring_km
        for flat in np.argsort(np.where(own, np.inf, promise), axis=None, kind="stable"):
            site, spot = divmod(int(flat), len(self.spots))
            pairs.setdefault((site, captured[:, spot].tobytes()), (site, spot))
            if len(pairs) == RELOCATIONS_TRIED + len(solution.xy_km):
                break
        return list(pairs.values())

    def improve(self, solution: Solution, max_descents: float = np.inf) -> Solution:
        """Relocate sites until none of the most promising relocations gains."""
        while len(solution.xy_km) and not self.clock.due() and self.descents < max_descents:
            trials = (
                self.relocate(solution, [site], self.spots[spot])
                for site, spot in self._relocations(solution)
                if not self.clock.due() and self.descents < max_descents
            )
            better = next((trial for trial in trials if trial.cost < solution.cost * (1 - RELOCATION_GAIN)), None)
            if better is None:
                break
            solution = better
        return solution

    def finish(self, solution: Solution) -> Solution:
        return self.descend(solution.xy_km, solution.assignment, finest_km=FINE_KM)


def polish(problem: Siting, layout: Layout, clock: Clock) -> Layout:
    near = Neighbourhood(problem.numpy_arrays, clock)
    return near.layout(near.finish(near.improve(near.descend(layout.site_xy_km, layout.assignment))))
