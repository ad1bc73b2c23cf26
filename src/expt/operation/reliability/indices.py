"""The interruptions and the hours off at each bus, and the indices of IEEE 1366 that follow from them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from expt.operation.reliability.components import Components
from expt.operation.reliability.load_points import LoadPoints
from expt.operation.reliability.ties import Backfeed


class Indices(NamedTuple):
    saifi: float  # interruptions a customer a year
    saidi_h: float  # hours a customer a year
    caidi_h: float  # hours an interruption; 0 where there is none
    ens_kwh: float  # energy not supplied, a year


class Interruptions(NamedTuple):
    """In a year. Both are nan at a bus that is not fed."""

    number: Float[np.ndarray, " buses"]
    hours: Float[np.ndarray, " buses"]

    def indices(self, served: LoadPoints) -> Indices:
        share = served.customers / served.customers.sum()
        saifi = float(np.nansum(share * self.number))
        saidi_h = float(np.nansum(share * self.hours))
        return Indices(
            saifi, saidi_h, saidi_h / saifi if saifi else 0.0, float(np.nansum(served.average_kw * self.hours))
        )


def _fed_by_relay(backfeed: Backfeed, is_parted: np.ndarray, zone: np.ndarray) -> set[int]:
    """The components that lie next below a zone, and that some tie feeds again when that zone is faulted."""
    pairs = []
    fed = set()
    for ring in backfeed.relays:
        firsts = [next((own for own in side if is_parted[own]), None) for side in ring.sides]
        pair = {own for own in firsts if own is not None}
        fed |= {own for own in pair if backfeed.fed_from[own] <= backfeed.level[zone[ring.fork]]}
        pairs.append(pair)
    while more := {own for pair in pairs if pair & fed for own in pair - fed}:
        fed |= more
    return fed


def _waiting_hours(tree: Components, backfeed: Backfeed, is_parted: np.ndarray) -> Float[np.ndarray, " components"]:
    """From the sources down, each zone hands on the hours for which it waits, by the level of the zone at fault."""
    zone = tree.nearest(is_parted)
    own_hours = np.bincount(zone, tree.waiting_hours, len(tree))
    relayed = _fed_by_relay(backfeed, is_parted, zone)
    hours = np.zeros((len(tree), backfeed.levels))
    for top in np.flatnonzero(is_parted).tolist():
        if tree.parent[top] >= 0:
            above = zone[tree.parent[top]]
            hours[top] = hours[above]
            if top in relayed:
                hours[top, backfeed.level[above]] -= own_hours[above]
            hours[top, backfeed.fed_from[top] :] = 0
        hours[top, backfeed.level[top]] += own_hours[top]
    return hours.sum(axis=1)[zone]


def interruptions(tree: Components, backfeed: Backfeed, is_parted: Bool[np.ndarray, " components"]) -> Interruptions:
    """`is_parted` marks the components that have a device towards their parent: the tree's own, and any new switch."""
    count = tree.down(np.bincount(tree.tripped, tree.failures_per_year, len(tree)))
    hours = tree.down(np.bincount(tree.tripped, tree.switching_hours, len(tree)))
    return Interruptions(tree.at_buses(count), tree.at_buses(hours + _waiting_hours(tree, backfeed, is_parted)))
