"""A tree whose loads are taken as constant currents, so that an exchange changes those on its own loop alone.

Here `Tree.power` holds currents and `Tree.depth` marks, until the plan is next refreshed.
"""

import math

from expt.problems.expansion.edges import Edges
from expt.search.expansion.pricing_kernels import Scratch, Tree, parent_of
from expt.search.jit import inlined


@inlined
def find_loop(e: Edges, t: Tree, s: Scratch, edge: int, mark: int) -> tuple[int, int]:
    root, bus, ones, others = len(t.depth) - 1, e.ends[edge, 0], 0, 0
    while bus != root:
        t.depth[bus], bus = mark, parent_of(e, t, bus)
    meeting = e.ends[edge, 1]
    while meeting != root and t.depth[meeting] != mark:
        s.loop[1, others], others, meeting = meeting, others + 1, parent_of(e, t, meeting)
    bus = e.ends[edge, 0]
    while bus != meeting:
        s.loop[0, ones], ones, bus = bus, ones + 1, parent_of(e, t, bus)
    return ones, others


@inlined
def exchange(e: Edges, t: Tree, s: Scratch, index: int, side: int, cut: int, sizes: tuple[int, int]) -> None:
    edge, cut_bus = t.spare[index], s.loop[side, cut]
    opened, moved = t.arc[cut_bus] >> 1, (t.power[cut_bus, 0], t.power[cut_bus, 1], t.power[cut_bus, 2])
    t.closed[edge], t.closed[opened], t.spare[index] = True, False, opened
    for each in range(2):
        sign = -1.0 if each == side else 1.0
        for k in range(sizes[each]):
            for part in range(3):
                t.power[s.loop[each, k], part] += sign * moved[part]
    for k in range(cut, 0, -1):  # below the cut, each bus is now fed by the one that it fed
        bus, lower = s.loop[side, k], s.loop[side, k - 1]
        t.arc[bus] = t.arc[lower] ^ 1
        for part in range(3):
            t.power[bus, part] = -t.power[lower, part]
    end = s.loop[side, 0]
    t.arc[end] = 2 * edge + 1 - side
    for part in range(3):
        t.power[end, part] = moved[part]


@inlined
def to_currents(t: Tree) -> None:
    for bus in range(len(t.depth) - 1):
        for part in range(2):
            t.power[bus, part] /= math.sqrt(t.power[bus, 2])
        t.depth[bus], t.power[bus, 2] = -1, 0.0
