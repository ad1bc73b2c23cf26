"""The one branch exchange: close an open edge of a tree, and open another on the loop that it makes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from expt.search.jit import Stream, below, inlined, kernel, uniform, zeros

ByBus = Int[np.ndarray, " buses"]


class Loop(NamedTuple):
    """What closing an edge would make: on each side, the buses from that end up to where the paths meet."""

    bus: Int[np.ndarray, "2 buses"]
    size: Int[np.ndarray, " 2"]
    mark: ByBus  # the number of the last search that passed each bus
    searches: Int[np.ndarray, " 1"]


def empty_loop(buses: int) -> Loop:
    return Loop(bus=zeros(2, buses), size=zeros(2), mark=zeros(buses), searches=zeros(1))


@kernel
def find_loop(parent: ByBus, root: int, first: int, second: int, loop: Loop) -> None:
    """Put in `loop` the one that an edge between these two buses would close."""
    loop.searches[0] += 1
    mark = loop.searches[0]
    bus = first
    while bus != root:
        loop.mark[bus] = mark
        bus = parent[bus]

    meeting = second
    size = 0
    while meeting != root and loop.mark[meeting] != mark:
        loop.bus[1, size] = meeting
        size += 1
        meeting = parent[meeting]
    loop.size[1] = size

    bus = first
    size = 0
    while bus != meeting:
        loop.bus[0, size] = bus
        size += 1
        bus = parent[bus]
    loop.size[0] = size


@inlined
def draw_cut(loop: Loop, random: Stream) -> tuple[int, int]:
    """The side and the place of a bus to cut off: mostly near the open edge, where little load moves."""
    side = int(below(random, loop.size[0] + loop.size[1]) >= loop.size[0])
    return side, int(uniform(random) ** 3 * loop.size[side])


@inlined
def reattach(parent: ByBus, edge: ByBus, bus: int, new_parent: int, closing: int, opening: int) -> None:
    """Feed `bus` by the edge that is closed. From there up to the one that is opened, the flow turns round."""
    new_edge = closing
    while new_edge != opening:
        old_parent = parent[bus]
        old_edge = edge[bus]
        parent[bus] = new_parent
        edge[bus] = new_edge
        new_parent = bus
        new_edge = old_edge
        bus = old_parent
