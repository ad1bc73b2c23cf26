"""The tree with only the joints that can matter to a search for switches, and the price of a population on it.

A section is what lies between such joints. A lateral with no candidate and no tie is only a load on its section.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.compilation import Array, Table, jax, jnp, row, set_row
from expt.operation.reliability.components import NONE, Components
from expt.operation.reliability.ties import Backfeed

# The figures of a section in the sweep.
LOST = 0  # the load times hours of waiting, by the faults in the zones that end below it
HOURS = 1  # of waiting, by the faults in its own zone from there down
FED = 2  # and on, for a zone of each level: the load below it that ties feed again


class Relays(NamedTuple):
    """The sections on each ring of `Backfeed.relays`. Rows are filled up with the number of sections."""

    above: Int[Table, "relays depth"]  # that of the fork, and all above it
    sides: Int[Table, "relays 2 length"]


class Sections(NamedTuple):
    """Each comes after its parent. Loads are in kW for the energy not supplied, or in customers for their hours off."""

    parent: Int[Table, " sections"]  # the number of sections, at a source
    has_device: Bool[Table, " sections"]
    candidate: Int[Table, " sections"]  # the place of its joint among the candidates; their number, if it is none
    waiting_hours: Float[Table, " sections"]
    load: Float[Table, " sections"]
    load_below: Float[Table, " sections"]  # with its own
    level: Int[Table, " sections"]
    levels: Int[Table, " levels"]  # 0, 1 and so on
    fed_from: Int[Table, " sections"]
    fed_from_at_best: Int[Table, " sections"]
    relays: Relays
    fixed: Float[Table, ""]  # the load times hours that no switch changes


def _filled_up(rows: list[list[int]], filler: int) -> Int[np.ndarray, "rows width"]:
    found = np.full((len(rows), max(map(len, rows), default=0) + 1), filler)
    for own, values in zip(found, rows, strict=True):
        own[: len(values)] = values
    return found


def _relays(backfeed: Backfeed, is_head: np.ndarray, section: np.ndarray, parent: np.ndarray) -> Relays:
    count = len(parent)
    above = []
    for ring in backfeed.relays:
        above.append([section[ring.fork]])
        while parent[above[-1][-1]] < count:
            above[-1].append(parent[above[-1][-1]])
    sides = [[section[own] for own in side if is_head[own]] for ring in backfeed.relays for side in ring.sides]
    filled = _filled_up(sides, count)
    return Relays(_filled_up(above, count), filled.reshape(len(above), 2, filled.shape[1]))


def sections_of(
    tree: Components, backfeed: Backfeed, candidates: Int[np.ndarray, " candidates"], load: Float[np.ndarray, " buses"]
) -> Sections:
    """`candidates` are the components that a new switch may part from their parents."""
    candidate = np.full(len(tree), len(candidates))
    candidate[candidates] = np.arange(len(candidates))
    is_candidate = candidate < len(candidates)
    matters = (tree.up(is_candidate | (backfeed.fed_from < backfeed.levels)) > 0) | (tree.parent == NONE)
    is_head = matters & (tree.has_device | is_candidate)
    heads = np.flatnonzero(is_head)
    section = (np.cumsum(is_head) - 1)[tree.nearest(is_head)]
    parent = np.where(tree.parent[heads] == NONE, len(heads), section[tree.parent[heads]])

    own_load = tree.from_buses(load)
    load_below = tree.up(own_load)
    zone = tree.nearest(tree.has_device | is_candidate)
    on_lateral = ~matters[zone]
    fixed = tree.switching_hours @ load_below[tree.tripped] + (tree.waiting_hours * on_lateral) @ load_below[zone]
    return Sections(
        parent=parent,
        has_device=tree.has_device[heads],
        candidate=candidate[heads],
        waiting_hours=np.bincount(section, tree.waiting_hours * ~on_lateral),
        load=np.bincount(section, own_load),
        load_below=load_below[heads],
        level=backfeed.level[heads],
        levels=np.arange(backfeed.levels),
        fed_from=backfeed.fed_from[heads],
        fed_from_at_best=backfeed.fed_from_at_best[heads],
        relays=_relays(backfeed, is_head, section, parent),
        fixed=np.float64(fixed),
    )


def _swept(sections: Sections, is_parted: Bool[Array, "rows plans"]) -> Float[Array, "rows figures plans"]:
    """Leaves to sources: what each section has, with all that it was handed. One more row is above the sources.

    The figures are in one array, which XLA then updates in place.
    """
    count = len(sections.parent)

    def hand_up(step: Array, figures: Array) -> Array:
        own = count - 1 - step
        parent = row(sections.parent, own)
        parted = row(is_parted, own)
        mine = row(figures, own)
        load = row(sections.load_below, own)
        waiting = load - row(mine, FED + row(sections.level, own))
        lost = mine[LOST] + jnp.where(parted, mine[HOURS] * waiting, 0)
        is_fed = parted & (row(sections.fed_from, own) <= sections.levels)[:, None]
        handed = jnp.vstack([lost, jnp.where(parted, 0, mine[HOURS]), jnp.where(is_fed, load, mine[FED:])])
        return set_row(figures, parent, row(figures, parent) + handed)

    start = jnp.zeros((count + 1, FED + len(sections.levels), is_parted.shape[1]))
    return jax.lax.fori_loop(0, count, hand_up, start.at[:count, HOURS].set(sections.waiting_hours[:, None]))


def _saved_by_relays(
    sections: Sections, is_parted: Bool[Array, "rows plans"], hours: Float[Array, "rows plans"]
) -> Float[Array, " plans"]:
    """The load times hours of what is fed again only through several ties."""
    count = len(sections.parent)
    plan = jnp.arange(is_parted.shape[1])
    above, sides = sections.relays
    zone = jnp.where(is_parted[above], above[..., None], 0).max(axis=1)[:, None]
    first = jnp.where(is_parted[sides], sides[..., None], count).min(axis=2)  # below the zone, on each side
    is_there = first < count
    is_direct = is_there & (sections.fed_from.at[first].get(mode="clip") <= sections.level[zone])

    def at_sections(values: Array) -> Array:
        return jnp.zeros(is_parted.shape, values.dtype).at[first, plan].max(values)

    def hand_on(state: tuple[Array, Array]) -> tuple[Array, Array]:
        is_fed = at_sections(state[0])[first, plan]
        return is_there & is_fed.any(axis=1, keepdims=True), state[0]

    start = hand_on((is_direct, is_direct))
    is_fed, _ = jax.lax.while_loop(lambda state: (state[0] != state[1]).any(), hand_on, start)
    saved = hours[zone, plan] * sections.load_below.at[first].get(mode="clip")
    return at_sections(jnp.where(is_fed & ~is_direct, saved, 0)).sum(axis=0)


def load_hours(sections: Sections, is_chosen: Bool[Array, "plans candidates"]) -> Float[Array, " plans"]:
    """The load that is off, times its hours in a year, with switches at the chosen candidates."""
    is_new = jnp.pad(is_chosen.T, ((0, 1), (0, 0)))[sections.candidate]
    is_parted = jnp.pad(is_new | sections.has_device[:, None], ((0, 1), (0, 0)))
    figures = _swept(sections, is_parted)
    lost = sections.fixed + figures[-1, LOST]
    return lost - _saved_by_relays(sections, is_parted, figures[:, HOURS]) if len(sections.relays.above) else lost
