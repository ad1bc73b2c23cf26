"""Annealing of the losses alone, with every load taken as a constant current, compiled.

Then the change in loss of each exchange on a loop is a closed formula (Civanlar et al. 1988), and a move takes a
hundredth of the time of a power flow. Limits are ignored, so what it finds has to be priced and mended afterwards.
"""

import math

from expt.problems.expansion.edges import Edges
from expt.search.expansion.current_kernels import exchange, find_loop, to_currents
from expt.search.expansion.pricing_kernels import Scratch, Tree
from expt.search.jit import Stream, below, kernel, uniform


@kernel
def wander(e: Edges, t: Tree, s: Scratch, moves: int, temperature: float, random: Stream) -> None:
    """Each move draws the open point of one loop afresh, from the Boltzmann weights of all its places."""
    to_currents(t)
    for move in range(moves):
        index = below(random, len(t.spare))
        sizes = find_loop(e, t, s, t.spare[index], move)
        s.work[0] += 3 + (sizes[0] + sizes[1]) // 2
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
            exchange(e, t, s, index, chosen, cut, sizes)
