"""The two annealings: a long one at constant currents, and a short one by the true price."""

import math
from typing import NamedTuple

import numpy as np

from expt.problems.stages.horizon import Horizon, Ladders
from expt.search.jit import Record, Stream, below, inlined, kernel, uniform
from expt.search.stages import pricing_kernels as pricing
from expt.search.stages.exchange_kernels import propose
from expt.search.stages.layout import FREE, Burden, Layout, Move, Sequences, Shortcuts, Sweeps, copy_layout

SIZINGS = 2  # of all edges, each after a power flow. Later only those that are overloaded change
UNPINNING = 0.3  # of the moves by the true price. The others are exchanges
MOST_NOISE = 2.0  # on the merit of each conductor that would lift a voltage
TRIES = np.int64(300)  # for an exchange that is worth its true price
ARRANGING_WORK, LIFTING_WORK = 3, 4  # for each bus of each stage


class Bench(NamedTuple):
    """Everything that one lane works on."""

    horizon: Horizon
    ladders: Ladders
    quick: Shortcuts
    layout: Layout
    burden: Burden
    room: Sequences
    move: Move
    sweeps: Sweeps


@inlined
def _renew(bench: Bench, price: float) -> None:
    """The currents by a power flow, and the costs that follow."""
    horizon, ladders, quick, layout, burden, room, move, sweeps = bench
    pricing.arrange(horizon, layout, burden, sweeps)
    move.work[0] += pricing.solve(horizon, ladders, layout, burden, sweeps, pricing.ROUGH_TOLERANCE)
    pricing.reprice(horizon, ladders, quick, layout, burden, room, sweeps, price, np.False_)
    move.work[0] += ARRANGING_WORK * layout.parent.size


@kernel
def anneal_roughly(
    bench: Bench, spells: int, moves: int, temperature: float, price: float, toll_step: float, random: Stream
) -> None:
    """Spells of so many moves, with a power flow and new tolls between them."""
    horizon, ladders, quick, layout, burden, room, move, sweeps = bench
    for _ in range(spells):
        _renew(bench, price)
        pricing.adjust_tolls(horizon, burden, sweeps, toll_step)
        propose(horizon, ladders, quick, layout, burden, room, move, moves, temperature, 0.0, price, np.False_, random)
        pricing.reprice(horizon, ladders, quick, layout, burden, room, sweeps, price, np.True_)


@inlined
def _settle(bench: Bench, most: float, noise: float, random: Stream) -> tuple[float, float]:
    """Choose the layout's conductors, and return its cost and penalty. It gives up once the cost is above `most`."""
    horizon, ladders, quick, layout, burden, room, move, sweeps = bench
    pricing.arrange(horizon, layout, burden, sweeps)
    cost, penalty, steps = math.inf, math.inf, SIZINGS + len(horizon.ends)
    for step in range(steps + 1):
        tolerance = pricing.TOLERANCE if step else pricing.ROUGH_TOLERANCE
        move.work[0] += pricing.solve(horizon, ladders, layout, burden, sweeps, tolerance)
        move.work[0] += LIFTING_WORK * layout.parent.size
        if not step:
            for stage in range(len(sweeps.stale)):
                sweeps.stale[stage] = True
        is_last = step == steps
        if not is_last and (
            pricing.size_edges(horizon, ladders, quick, layout, burden, room, sweeps, step >= SIZINGS) or not step
        ):
            continue
        cost, penalty = pricing.score(horizon, ladders, layout, burden, sweeps)
        if is_last or not penalty or cost > most:
            break
        if not pricing.lift(horizon, ladders, layout, burden, room, sweeps, noise, random):
            break
    return cost, penalty


@inlined
def _unpin(layout: Layout, random: Stream) -> None:
    """Free a few lines, in all stages."""
    pinned = 0
    for pin in layout.pinned.flat:
        pinned += pin != FREE
    share = (1 + below(random, 4)) / max(pinned, 1)
    for edge in range(len(layout.pinned)):
        for stage in range(layout.pinned.shape[1]):
            if layout.pinned[edge, stage] != FREE and uniform(random) < share:
                layout.pinned[edge, :] = FREE


@kernel
def anneal_exactly(
    bench: Bench,
    kept: Layout,
    best: Layout,
    scores: Record,
    moves: int,
    temperature: float,
    price: float,
    random: Stream,
) -> None:
    """From the layout `kept`. `scores` has its cost and penalty, and those of the `best`, which start as inf."""
    horizon, ladders, quick, layout, burden, room, move, _ = bench
    for _ in range(moves):
        copy_layout(kept, layout)
        most = scores.cost + scores.penalty - temperature * math.log(uniform(random))
        if scores.cost < math.inf:
            touched = 0
            if uniform(random) > UNPINNING:
                _renew(bench, price)
                slack = min(scores.penalty, scores.cost) + scores.slack
                touched = propose(
                    horizon,
                    ladders,
                    quick,
                    layout,
                    burden,
                    room,
                    move,
                    TRIES,
                    temperature,
                    slack,
                    price,
                    np.True_,
                    random,
                )
                for edge in move.touched[: touched * below(random, 2)]:
                    layout.pinned[edge, :] = FREE
            if not touched:
                _unpin(layout, random)
        cost, penalty = _settle(bench, most, MOST_NOISE * uniform(random), random)
        penalty += scores.surcharge * (penalty > 0)
        if cost + penalty < most:
            scores.cost, scores.penalty = cost, penalty
            copy_layout(layout, kept)
        if (penalty > 0, cost + penalty) < (scores.best_penalty > 0, scores.best_cost + scores.best_penalty):
            scores.best_cost, scores.best_penalty = cost, penalty
            copy_layout(layout, best)
            for edge in range(len(horizon.ends)):
                for stage in range(len(ladders.discount)):
                    if not burden.wanted[edge, stage]:
                        best.option[edge, stage] = -1
