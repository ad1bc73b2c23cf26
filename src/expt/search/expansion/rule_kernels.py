"""What every model of the cost shares: the choice of a conductor and of a substation, and the loop of an exchange."""

import math

from expt.problems.expansion.edges import Edges
from expt.problems.expansion.model import UNUSED
from expt.search.expansion.layout import AS_NEEDED, Layout
from expt.search.jit import ZERO, Stream, below, inlined, uniform


@inlined
def abs2(value: complex) -> float:
    return value.real**2 + value.imag**2


@inlined
def line_cost(edges: Edges, edge: int, option: int, per_r: float) -> float:
    """Building and losses, where `per_r` is what one per unit of resistance loses at the line's current."""
    return edges.build_usd[edge, option] + edges.r[edge, option] * per_r


@inlined
def carries(edges: Edges, edge: int, option: int, current2: float) -> bool:
    """Whether a conductor may be chosen for a current. The largest always may, at a penalty."""
    return (current2 <= edges.most_current2[edge, option]) | (option == edges.last_option[edge])


@inlined
def best_conductor(
    edges: Edges, edge: int, smallest: int, current2: float, per_r: float, per_x: float
) -> tuple[int, float]:
    """The option of least cost that carries the current, and that cost."""
    best, least = edges.last_option[edge], math.inf
    for option in range(edges.last_option[edge] + 1):  # from 0, which spares the checks for a negative index
        cost = line_cost(edges, edge, option, per_r) + edges.x[edge, option] * per_x
        better = (cost < least) & (option >= smallest) & carries(edges, edge, option, current2)
        best, least = option if better else best, cost if better else least
    return best, least


@inlined
def voltage2_lift(edges: Edges, edge: int, now: int, option: int, power: complex) -> float:
    """How much another conductor raises every squared voltage beyond a line, if the powers stay as they are."""
    saved_r, saved_x = edges.r[edge, now] - edges.r[edge, option], edges.x[edge, now] - edges.x[edge, option]
    return 2 * (saved_r * power.real + saved_x * power.imag)


@inlined
def best_supply(edges: Edges, allowed: int, station: int, mva: float) -> tuple[int, float, float]:
    """A station's option for this load, what is still to pay for it, and the MVA beyond its capacity."""
    if allowed == UNUSED:
        return 0, 0.0, mva
    capacity_mva, best, usd = edges.capacity_mva[station], allowed, 0.0
    if allowed == AS_NEEDED:
        best = ZERO
        for option in range(1, len(capacity_mva)):  # from the cheapest: the first that suffices, or else the largest
            if capacity_mva[best] < min(mva, capacity_mva[option]):
                best = option
        usd = edges.supply_usd[station, best]
    return best, usd, max(mva - capacity_mva[best], 0.0)


@inlined
def find_loop(edges: Edges, layout: Layout, edge: int) -> None:
    """Put in `layout.loop` the loop that an open edge would close."""
    loop, root = layout.loop, len(layout.parent) - 1
    loop.searches[0] += 1
    bus, mark = edges.ends[edge, 0], loop.searches[0]
    while bus != root:
        loop.mark[bus], bus = mark, layout.parent[bus]
    meeting, size = edges.ends[edge, 1], 0
    while meeting != root and loop.mark[meeting] != mark:
        loop.bus[1, size], size, meeting = meeting, size + 1, layout.parent[meeting]
    loop.size[1], bus, size = size, edges.ends[edge, 0], 0
    while bus != meeting:
        loop.bus[0, size], size, bus = bus, size + 1, layout.parent[bus]
    loop.size[0] = size


@inlined
def draw_exchange(edges: Edges, layout: Layout, random: Stream) -> tuple[int, int, int]:
    """The place in `spare` of an edge to close, and the side and place in its loop of the bus to cut off."""
    spare, size = below(random, len(layout.spare)), layout.loop.size
    find_loop(edges, layout, layout.spare[spare])
    side = int(below(random, size[0] + size[1]) >= size[0])
    return spare, side, int(uniform(random) ** 3 * size[side])  # mostly near the open edge, where little load moves
