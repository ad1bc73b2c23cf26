"""The cheapest switches on a tree of sections, by a dynamic programme from the leaves to the sources."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.clock import Clock
from expt.measures.sectionalising import Chosen
from expt.problems.reliability.fast import Arrays
from expt.search.reliability.labels import FEW_LABELS, Labels, promising, spread


class Solution(NamedTuple):
    chosen: Chosen
    cost: float
    is_exact: bool  # no label was dropped for want of room or time
    evaluations: int  # labels made


class Step(NamedTuple):
    """How each label of a parent was made when a section joined it."""

    of_parent: Int[np.ndarray, " labels"]  # the parent's label until then
    of_section: Int[np.ndarray, " labels"]
    is_parted: Bool[np.ndarray, " labels"]


class Programme:
    """`fed_from` says what ties feed again, as in `Backfeed`. No tie hands on what another feeds."""

    def __init__(self, arrays: Arrays, fed_from: Int[np.ndarray, " sections"], room: int, clock: Clock) -> None:
        self.arrays = arrays
        self.sections = arrays.sections
        self.fed_from = fed_from
        self.room = room
        self.clock = clock
        self.is_exact = True
        self.evaluations = 0

    def _alone(self, own: int) -> Labels:
        sections = self.sections
        if own == len(sections.parent):  # above the sources
            return Labels(np.zeros(1), np.zeros(1), np.zeros((1, 1)))
        rate = self.arrays.price_per_kwh * sections.waiting_hours[own]
        return Labels(np.zeros(1), np.full(1, rate), np.full((1, sections.level[own] + 1), sections.load[own]))

    def _kept(self, labels: Labels) -> Int[np.ndarray, " kept"]:
        self.evaluations += len(labels.cost)
        kept = promising(labels)
        room = FEW_LABELS if self.clock.due() else self.room
        if len(kept) <= room:
            return kept
        self.is_exact = False
        return kept[spread(labels.take(kept), room)]

    def _across_joint(self, own: int, labels: Labels, levels: int) -> tuple[Labels, np.ndarray, np.ndarray]:
        """The section's labels as its parent sees them, with the one that each came from and whether it is parted."""
        has_device = self.sections.has_device[own]
        count = len(labels.cost)
        waiting_kw = labels.waiting_kw[:, :levels]
        price = 0.0 if has_device else self.arrays.switch_price
        parted = Labels(
            cost=labels.cost + price + labels.rate * labels.waiting_kw[:, -1],
            rate=np.zeros(count),
            waiting_kw=waiting_kw * (np.arange(levels) < self.fed_from[own]),
        )
        if not has_device:
            joined = labels._replace(waiting_kw=waiting_kw)
            parted = Labels(*map(np.concatenate, zip(joined, parted, strict=True)))
        kept = self._kept(parted)
        return parted.take(kept), kept % count, has_device | (kept >= count)

    def _joined(self, own: int, labels: Labels, parents: Labels) -> tuple[Labels, Step]:
        seen, origin, is_parted = self._across_joint(own, labels, parents.waiting_kw.shape[1])
        of_parent, of_seen = np.divmod(np.arange(len(parents.cost) * len(seen.cost)), len(seen.cost))
        sums = Labels(*map(np.add, parents.take(of_parent), seen.take(of_seen)))
        kept = self._kept(sums) if len(parents.cost) > 1 else np.arange(len(sums.cost))
        return sums.take(kept), Step(of_parent[kept], origin[of_seen[kept]], is_parted[of_seen[kept]])

    def solve(self, candidates: int) -> Solution:
        sections = self.sections
        count = len(sections.parent)
        labels: dict[int, Labels] = {}
        steps = {}
        for own in reversed(range(count)):
            parent = int(sections.parent[own])
            below = labels.pop(own, None) or self._alone(own)
            labels[parent], steps[own] = self._joined(own, below, labels.get(parent) or self._alone(parent))

        taken = {count: int(labels[count].cost.argmin())}
        cost = labels[count].cost[taken[count]] + self.arrays.price_per_kwh * sections.fixed
        chosen = np.zeros(candidates + 1, bool)
        for own in range(count):  # which undoes the steps of each parent, from its last
            parent = int(sections.parent[own])
            label = taken[parent]
            taken[parent] = steps[own].of_parent[label]
            taken[own] = steps[own].of_section[label]
            chosen[sections.candidate[own]] = steps[own].is_parted[label]
        return Solution(chosen[:-1], float(cost), self.is_exact, self.evaluations)
