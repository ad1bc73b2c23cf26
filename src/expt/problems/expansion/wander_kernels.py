"""Annealing of the losses alone, with every load taken as a constant current, compiled.

Then the change in loss of each exchange on a loop is a closed formula (Civanlar et al. 1988), and a move takes a
hundredth of the time of a power flow. Limits are ignored, so what it finds has to be priced and mended afterwards.
Here `Tree.power` holds currents and `Tree.depth` marks, until the plan is next refreshed.
"""

import math

from expt.kernels import Stream, below, kernel, uniform
from expt.problems.expansion.edges import Edges
from expt.problems.expansion.pricing_kernels import Scratch, Tree


@kernel
def _parent(e: Edges, t: Tree, bus: int) -> int:
    return e.ends[t.arc[bus] >> 1, t.arc[bus] & 1]


@kernel
def _loop(e: Edges, t: Tree, s: Scratch, edge: int, mark: int) -> tuple[int, int]:
    root, bus, ones, others = len(t.depth) - 1, e.ends[edge, 0], 0, 0
    while bus != root:
        t.depth[bus], bus = mark, _parent(e, t, bus)
    meeting = e.ends[edge, 1]
    while meeting != root and t.depth[meeting] != mark:
        s.loop[1, others], others, meeting = meeting, others + 1, _parent(e, t, meeting)
    bus = e.ends[edge, 0]
    while bus != meeting:
        s.loop[0, ones], ones, bus = bus, ones + 1, _parent(e, t, bus)
    return ones, others


@kernel
def _exchange(e: Edges, t: Tree, s: Scratch, index: int, side: int, cut: int, sizes: tuple[int, int]) -> None:
    edge, cut_bus = t.spare[index], s.loop[side, cut]
    opened, p, q = t.arc[cut_bus] >> 1, t.power[cut_bus, 0], t.power[cut_bus, 1]
    t.closed[edge], t.closed[opened], t.spare[index] = True, False, opened
    for each in range(2):
        sign = -1.0 if each == side else 1.0
        for k in range(sizes[each]):
            t.power[s.loop[each, k], 0] += sign * p
            t.power[s.loop[each, k], 1] += sign * q
    for k in range(cut, 0, -1):  # below the cut, each bus is now fed by the one that it fed
        bus, lower = s.loop[side, k], s.loop[side, k - 1]
        t.arc[bus], t.power[bus, 0], t.power[bus, 1] = t.arc[lower] ^ 1, -t.power[lower, 0], -t.power[lower, 1]
    end = s.loop[side, 0]
    t.arc[end], t.power[end, 0], t.power[end, 1] = 2 * edge + 1 - side, p, q


@kernel
def wander(e: Edges, t: Tree, s: Scratch, moves: int, temperature: float, random: Stream) -> None:
    """Each move draws the open point of one loop afresh, from the Boltzmann weights of all its places."""
    for bus in range(len(t.depth) - 1):
        t.depth[bus] = -1
        for part in range(2):
            t.power[bus, part] /= math.sqrt(t.power[bus, 2])
        t.power[bus, 2] = 1.0
    for move in range(moves):
        index = below(random, len(t.spare))
        sizes = _loop(e, t, s, t.spare[index], move)
        resistance, drop_p, drop_q = e.r[t.spare[index], 0], 0.0, 0.0
        for side in range(2):
            for k in range(sizes[side]):
                bus = s.loop[side, k]
                r = e.r[t.arc[bus] >> 1, 0]
                resistance += r
                drop_p, drop_q = (
                    drop_p + (2 * side - 1) * r * t.power[bus, 0],
                    drop_q + (2 * side - 1) * r * t.power[bus, 1],
                )
        least, chosen, cut = math.log(-math.log(uniform(random))), -1, 0
        for side in range(2):
            for k in range(sizes[side]):
                bus = s.loop[side, k]
                p, q = t.power[bus, 0], t.power[bus, 1]
                change = (resistance * (p * p + q * q) + (2 - 4 * side) * (p * drop_p + q * drop_q)) / temperature
                if change < least + 10 and not e.forced[t.arc[bus] >> 1]:
                    change += math.log(-math.log(uniform(random)))  # the least, with Gumbel noise, is such a draw
                    if change < least:
                        least, chosen, cut = change, side, k
        if chosen >= 0:
            _exchange(e, t, s, index, chosen, cut, sizes)
