"""A plan as the rows of a bill."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from expt.measures.works.sites import Measures, Sites, Work
from expt.measures.works.taps import tap_of
from expt.networks.parallel import bundles
from expt.networks.topology import path
from expt.operation.exact import State


class Kind(Enum):
    CABLE = auto()
    TRANSFORMER = auto()
    TAP_CHANGER = auto()
    TAP = auto()
    DEAD_BAND = auto()
    SWITCH = auto()


class Item(NamedTuple):
    """A row of the bill."""

    kind: Kind
    measure: str  # as the bill names it
    site: int
    what: str = ""
    quantity: float = 1
    price: float = 0
    partner: int | None = None  # a switch that must be taken back with it
    stays_open: bool = False  # of cables or units

    @property
    def bare(self) -> "Item":
        """Without what follows from the rest of its plan."""
        return self._replace(partner=None, stays_open=False)

    @property
    def sites(self) -> tuple[int | None, ...]:
        return self.site, self.partner


def _moved_taps(instance: Sites, plan: Measures) -> dict[int, str]:
    """A committed unit that moves with the one beside it is left out."""
    moved = {
        site: f"from {tap.position:g} to {plan.taps[site][0]:g}"
        for site, tap in instance.taps.items()
        if not tap.on_load and site not in plan.regulators and plan.taps.get(site, [tap.position])[0] != tap.position
    }
    leader = instance.leader
    return {site: move for site, move in moved.items() if leader[site] == site or moved.get(leader[site]) != move}


def _narrowed_bands(instance: Sites, plan: Measures) -> dict[int, str]:
    regulation = instance.model.regulation
    found = {}
    for site in plan.narrowed:
        tap = tap_of(instance, site, plan.works.get(site), False)
        assert tap
        found[site] = f"from {regulation.band_text(tap)} to {regulation.band_text(regulation.narrowed(tap))} pu"
    return found


def verb_for(instance: Sites, site: int, work: Work) -> str:
    if instance.is_route[site]:
        return "build"
    return "add" if work.keep else "replace"


def _switchings(instance: Sites, plan: Measures, state: State | None) -> list[Item]:
    """With the plan's state they are paired: to take back one alone makes a loop, or cuts off a load."""
    ends = instance.grid.lines.ends
    switched = {site: closed for site, closed in plan.switched.items() if not instance.is_route[site]}
    opened = [line for line, closed in switched.items() if not closed]
    loops: dict[int, set[int]] = {line: set() for line in opened}
    if state:  # a coupler that puts transformers in parallel can be opened alone
        paralleling = set(np.flatnonzero(bundles(state.grid).is_tie).tolist())
        loops = {line: path(state.flow.forest, *ends[line]) - paralleling for line in opened}
    found = []
    for site, closed in switched.items():
        others = [line for line in loops if site in loops[line]] if closed else sorted(loops[site] & set(switched))
        measure = "close" if closed else "open"
        partner = others[0] if others else None
        found.append(Item(Kind.SWITCH, measure, site, price=instance.model.switch_price, partner=partner))
    return found


def items_of(instance: Sites, plan: Measures, state: State | None = None) -> list[Item]:
    found = []
    left_open = instance.left_open(plan)
    for site, work in sorted(plan.works.items()):
        kind = Kind.CABLE if instance.is_line[site] else Kind.TRANSFORMER
        measure = f"{verb_for(instance, site, work)} {kind.name.lower()}"
        name = instance.item(site, work).name
        price = instance.price(site, work)
        found.append(Item(kind, measure, site, name, work.number, price, stays_open=site in left_open))
    for site in plan.regulators:
        price = instance.model.regulator_price or 0
        found.append(Item(Kind.TAP_CHANGER, "add tap changer", site, "on-load", price=price))
    for site, move in _moved_taps(instance, plan).items():
        found.append(Item(Kind.TAP, "set tap", site, move))
    for site, band in _narrowed_bands(instance, plan).items():
        found.append(Item(Kind.DEAD_BAND, "narrow dead band", site, band))
    return found + _switchings(instance, plan, state)


def _switched_routes(instance: Sites, plan: Measures, earlier: Measures) -> list[Item]:
    """The routes that an earlier plan built, and that this one opens or closes. Their switching has no price."""
    was_closed = instance.closed(earlier)
    is_closed = instance.closed(plan)
    routes = [site for site in earlier.works if instance.is_route[site] and site in plan.works]
    changed = [site for site in routes if is_closed[site] != was_closed[site]]
    return [Item(Kind.SWITCH, "close" if is_closed[site] else "open", site) for site in changed]


def since(instance: Sites, plan: Measures, earlier: Measures, state: State | None) -> tuple[list[Item], list[Item]]:
    """The items that an earlier plan did not have, and those that take its settings back."""
    had = {item.bare for item in items_of(instance, earlier)}
    new = [item for item in items_of(instance, plan, state) if item.bare not in had]
    moved = _moved_taps(instance, plan)
    back = []
    for site in _moved_taps(instance, earlier):
        move = f"from {earlier.taps[site][0]:g} to {plan.taps[site][0]:g}"
        new = [item._replace(what=move) if (item.kind, item.site) == (Kind.TAP, site) else item for item in new]
        if site not in moved and site not in plan.regulators:
            back.append(Item(Kind.TAP, "set tap", site, move))
    for site, closed in earlier.switched.items():
        if site not in plan.switched and not instance.is_route[site]:
            back.append(Item(Kind.SWITCH, "open" if closed else "close", site, price=-instance.model.switch_price))
    return new, back + _switched_routes(instance, plan, earlier)
