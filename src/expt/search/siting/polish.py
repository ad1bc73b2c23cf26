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

ANGLES = np.arange(12) * np.pi / 6
COMPASS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
ROUGH_KM = 2e-2  # how closely a site is placed during the search
FINE_KM = 1e-7  # and at its end
GAIN_USD = 1e-3  # less may be rounding, and could make the search cycle
RELOCATION_GAIN = 1e-6  # relative: less is the same plan, placed a little more closely
MAX_SPOTS = 1500  # places for a relocated site
MAX_CELLS = 20_000_000  # loads × places, which bounds the memory
MAX_SWAPPED = 300  # loads that lose least by moving; the work grows with their square
RELOCATIONS_TRIED = 12  # and one more for each site; each costs a descent
MAX_ROUNDS = 50  # of a descent, lest it creep on by tiny gains
MAX_STEPS = 300  # of a slide, likewise
NONE = -1  # no load, or no substation


class Solution(NamedTuple):
    """Where the new substations are, and which substation feeds each load. The existing ones come first."""

    xy_km: Float[np.ndarray, "sites 2"]
    assignment: Int[np.ndarray, " loads"]
    cost: float  # penalised, and without the credits


class Transfers(NamedTuple):
    """Moves of a load to another substation, in each of which another load may come back."""

    load: Int[np.ndarray, " moves"]
    to: Int[np.ndarray, " moves"]
    other: Int[np.ndarray, " moves"]  # NONE where none comes back
    change_usd: Float[np.ndarray, " moves"]


def _transferred(assignment: np.ndarray, transfers: Transfers) -> np.ndarray:
    """The assignment after the transfers that gain, the best first, with no substation in two of them."""
    after = assignment.copy()
    touched: set[int] = set()
    gaining = np.flatnonzero(transfers.change_usd < -GAIN_USD)
    for move in gaining[np.argsort(transfers.change_usd[gaining], kind="stable")]:
        home = assignment[transfers.load[move]]
        to = transfers.to[move]
        if home in touched or to in touched:
            continue
        touched.update((home, to))
        after[transfers.load[move]] = to
        if transfers.other[move] != NONE:
            after[transfers.other[move]] = home
    return after


class LocalSearch:
    """The prices of links and substations, in NumPy, and the moves that use them."""

    def __init__(self, arrays: fast.Arrays, clock: Clock) -> None:
        self.arrays: Any = arrays  # NumPy arrays
        self.clock = clock
        self.descents = 0
        self.existing = len(arrays.old_route_km)
        self.stations = len(arrays.max_mva)
        self.loads = np.arange(len(arrays.mva))
        self.usd_per_km = arrays.loss_usd_per_km + arrays.feeder_usd_per_km
        self.existing_usd = fast.old_link_usd(arrays).T
        # The best sites lie as close to a large load as is allowed: on this ring around it.
        self.ring_km = float(arrays.reach_km[0] / arrays.route_factor) * (1 + 1e-10)
        spots = min(MAX_SPOTS, MAX_CELLS // len(arrays.mva))
        heavy = arrays.load_xy_km[arrays.largest_first[:spots]]
        around = COMPASS[::3] if 4 * len(heavy) <= spots else COMPASS[:1]
        self.spots = np.clip((heavy[:, None] + self.ring_km * around).reshape(-1, 2), *arrays.box_km)
        self.spot_usd = self.link_usd(self.spots)

    def link_usd(self, xy_km: np.ndarray, loads: Any = slice(None)) -> Float[np.ndarray, "loads places"]:
        """The cost of a feeder from each of these places to each load, with the penalty for its length."""
        route_km = self.arrays.route_factor * distances(self.arrays.load_xy_km[loads], xy_km)
        return self.usd_per_km[loads, None] * route_km + fast.reach_penalty(self.arrays, route_km)

    def all_usd(self, xy_km: np.ndarray) -> Float[np.ndarray, "loads substations"]:
        """The same from every substation, with the new ones at these places."""
        return np.hstack([self.existing_usd, self.link_usd(xy_km)])

    def _sets_usd(self, substation: Any, carried_mva: np.ndarray) -> np.ndarray:
        """The cost of each set of transformers, on a last axis; inf for one that does not serve the load."""
        sizes = self.arrays.sizes
        carried = carried_mva[..., None]
        usd = (sizes.building_usd + sizes.iron_usd)[substation] + sizes.copper_usd_per_mva2[substation] * carried**2
        serves = (carried > sizes.above_mva[substation]) & (carried <= sizes.up_to_mva[substation])
        return np.where(serves, usd, np.inf)

    def station_usd(self, substation: Any, carried_mva: np.ndarray) -> np.ndarray:
        """The cost of the cheapest set of transformers, with the penalty for an overload."""
        overload = fast.penalty(self.arrays, carried_mva - self.arrays.max_mva[substation])
        return self._sets_usd(substation, carried_mva).min(axis=-1) + overload

    def carried(self, assignment: np.ndarray) -> np.ndarray:
        return np.bincount(assignment, self.arrays.mva, self.stations)

    def priced(self, xy_km: np.ndarray, assignment: np.ndarray) -> Solution:
        links = self.all_usd(xy_km)[self.loads, assignment].sum()
        return Solution(xy_km, assignment, links + self.station_usd(slice(None), self.carried(assignment)).sum())

    def layout(self, solution: Solution) -> Layout:
        """The problem's own form of a solution, with the cheapest transformers for each new substation."""
        sites = np.arange(self.existing, self.stations)
        chosen = self._sets_usd(sites, self.carried(solution.assignment)[sites]).argmin(axis=1)
        count = self.arrays.sizes.transformers[sites, chosen]
        size_mva = self.arrays.sizes.size_mva[sites, chosen]
        return Layout(solution.xy_km, count, size_mva, solution.assignment)

    def _transfers(self, link_usd: np.ndarray, assignment: np.ndarray) -> Transfers:
        """The moves of one load that could gain or, if none does, the swaps of two."""
        mva = self.arrays.mva
        carried = self.carried(assignment)
        now_usd = self.station_usd(slice(None), carried)
        detour = link_usd - link_usd[self.loads, assignment, None]  # what a link to each other substation costs more
        detour[self.loads, assignment] = np.inf
        relief = self.station_usd(assignment, carried[assignment] - mva) - now_usd[assignment]

        # A substation costs no less with more load, but for the step at an added transformer.
        largest_step = np.where(np.arange(self.stations) < self.existing, now_usd, 0) / 10
        load, to = np.nonzero(detour + relief[:, None] < largest_step)
        change = detour[load, to] + relief[load] + self.station_usd(to, carried[to] + mva[load]) - now_usd[to]
        if change.min(initial=0) <= -GAIN_USD:
            return Transfers(load, to, np.full(len(load), NONE), change)

        mobile = np.argsort(detour.min(axis=1) + relief, kind="stable")[:MAX_SWAPPED]
        across = detour[mobile][:, assignment[mobile]]  # of each of those, to the substation of each other
        could_gain = across + across.T < -np.minimum.outer(relief[mobile], relief[mobile])
        first, second = np.nonzero(np.triu(could_gain))
        load = mobile[first]
        other = mobile[second]
        home = assignment[load]
        to = assignment[other]
        shift = mva[other] - mva[load]
        change = across[first, second] + across[second, first] - now_usd[home] - now_usd[to]
        change += self.station_usd(home, carried[home] + shift) + self.station_usd(to, carried[to] - shift)
        return Transfers(load, to, other, change)

    def _reassign(self, link_usd: np.ndarray, assignment: np.ndarray) -> np.ndarray:
        """The assignment once no move or swap of loads gains."""
        while not self.clock.due():
            transfers = self._transfers(link_usd, assignment)
            if not (transfers.change_usd < -GAIN_USD).any():
                break
            assignment = _transferred(assignment, transfers)
        return assignment

    def _slide(self, xy_km: np.ndarray, loads: np.ndarray, finest_km: float) -> np.ndarray:
        """The best place for a site with these loads, by compass search. A trial too near a load goes to its ring."""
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
                best = 0
                step_km /= 3
            xy_km = trials[best]
            if step_km < finest_km:
                break
            ahead = xy_km + step_km * COMPASS
            nearest = places[distances(ahead, places).argmin(axis=1)]
            gap_km = np.maximum(np.hypot(*(ahead - nearest).T), 1e-12)[:, None]
            trials = np.vstack([xy_km, nearest + (ahead - nearest) * np.maximum(self.ring_km / gap_km, 1)])
        return xy_km

    def descend(
        self, xy_km: np.ndarray, assignment: np.ndarray, last: Solution | None = None, finest_km: float = ROUGH_KM
    ) -> Solution:
        """Reassign loads and slide sites in turn. A site whose place and loads are as in `last` needs no sliding."""
        xy_km = xy_km.copy()
        self.descents += 1
        slid_for = np.full(len(assignment), NONE)  # the assignment for which the sites were last placed
        moved = []
        if last:
            slid_for = last.assignment
            moved = (np.flatnonzero((last.xy_km != xy_km).any(axis=1)) + self.existing).tolist()
        for _ in range(MAX_ROUNDS):
            assignment = self._reassign(self.all_usd(xy_km), assignment)
            changed = assignment != slid_for
            stale = {site for site in {*assignment[changed], *slid_for[changed], *moved} if site >= self.existing}
            if not stale or self.clock.due():
                break
            for site in stale:
                loads = np.flatnonzero(assignment == site)
                if len(loads):
                    xy_km[site - self.existing] = self._slide(xy_km[site - self.existing], loads, finest_km)
            slid_for = assignment
            moved = []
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
        nearest = usd.argmin(axis=1)
        first, second = np.partition(usd, 1, axis=1).T[:2]
        kept = np.minimum(self.spot_usd, first[:, None])
        lost = np.minimum(self.spot_usd, second[:, None]) - kept
        is_served = nearest - self.existing == np.arange(len(solution.xy_km))[:, None]  # by each site
        feeders_usd = kept.sum(axis=0) + is_served @ lost  # with each site at each spot
        captured = self.spot_usd < first[:, None]
        pairs: dict[tuple[int, bytes], tuple[int, int]] = {}
        is_there = distances(solution.xy_km, self.spots) < 2 * self.ring_km
        for flat in np.argsort(np.where(is_there, np.inf, feeders_usd), axis=None, kind="stable"):
            site, spot = divmod(int(flat), len(self.spots))
            pairs.setdefault((site, captured[:, spot].tobytes()), (site, spot))
            if len(pairs) == RELOCATIONS_TRIED + len(solution.xy_km):
                break
        return list(pairs.values())

    def _better_relocation(self, solution: Solution, max_descents: float) -> Solution | None:
        for site, spot in self._relocations(solution):
            if self.clock.due() or self.descents >= max_descents:
                break
            trial = self.relocate(solution, [site], self.spots[spot])
            if trial.cost < solution.cost * (1 - RELOCATION_GAIN):
                return trial
        return None

    def improve(self, solution: Solution, max_descents: float = np.inf) -> Solution:
        """Relocate sites until none of the most promising relocations gains."""
        while len(solution.xy_km) and not self.clock.due() and self.descents < max_descents:
            better = self._better_relocation(solution, max_descents)
            if better is None:
                break
            solution = better
        return solution

    def finish(self, solution: Solution) -> Solution:
        """The solution with its sites placed exactly."""
        return self.descend(solution.xy_km, solution.assignment, finest_km=FINE_KM)


def polish(problem: Siting, layout: Layout, clock: Clock) -> Layout:
    local = LocalSearch(problem.numpy_arrays, clock)
    solution = local.descend(layout.site_xy_km, layout.assignment)
    solution = local.improve(solution)
    return local.layout(local.finish(solution))
