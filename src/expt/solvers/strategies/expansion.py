"""Expansion: anneal by branch exchange for each choice of substations worth trying, then ever longer on the best."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from expt import kernels
from expt.problems.expansion.bound import least_lines_usd, lower_bound, spanning_tree
from expt.problems.expansion.polish import FREE, Draft, Neighbourhood
from expt.problems.expansion.problem import Expansion
from expt.solvers.strategies import LANES, Found, side_by_side
from expt.watch import Watch

FIRST_MOVES = 500  # for each open line
GROWTH = 1.4  # of the moves, from round to round
MOST_GROWTH = 4
QUICK = 8  # times as many moves, where the quick model of losses can be used
HEATS = (4.0, 1.0)  # one for each lane
MOST_CHOICES = 24  # of substations
MOST_BUSES_SOLVED = 800_000_000  # in each lane


def search(problem: Expansion, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    case, e = problem.case, problem.edges
    lanes = [Neighbourhood(e, watch) for _ in range(LANES)]
    bound, lines_usd, spare = lower_bound(case, e), least_lines_usd(e), len(lanes[0].tree.spare)
    is_open = np.append(~case.grid.lines.closed, np.zeros(len(case.stations)))
    first = best = lanes[0].finish(spanning_tree(e, e.build.min(axis=1) + 1e-9 * is_open))
    only_losses = e.r.shape[1] == 1 and not e.build[e.usable].any() and case.exists.all() and e.cost_per_pu.any()
    streams = [kernels.stream(seed, lane) for lane in range(LANES)]

    def anneal(lane: int, job: tuple[Draft, np.ndarray | int, int, float]) -> Draft:
        start, allowed, moves, heat = job
        near = lanes[lane]
        near.start(start.closed, allowed, start.loss_weight)
        if only_losses:
            near.wander(QUICK * moves, heat, streams[lane])
            if not near.draft().penalty:
                return near.finish(near.tree.closed.copy())
        return near.finish(near.anneal(moves, heat, streams[lane]))

    def found() -> Found:
        return Found(best.network, sum(near.moves for near in lanes), bound)

    def is_over(share: float = 1.0) -> bool:
        proved = bound is not None and not best.penalty and best.cost <= bound * (1 + 1e-9)
        return (
            proved or not spare or watch.due() or max(near.work for near in lanes) > share * effort * MOST_BUSES_SOLVED
        )

    yield found()
    # To close a substation takes many exchanges that each cost more, so each choice gets a search of its own.
    moves = int(FIRST_MOVES * spare)
    choices = (
        list(islice(case.investments(), int(effort * MOST_CHOICES)))
        if np.isfinite(e.supply_usd).sum() > case.exists.sum()
        else []
    )
    for usd, allowed in choices:
        if is_over(0.3) or (not best.penalty and usd + lines_usd >= best.cost) or watch.elapsed_s > 0.4 * watch.limit_s:
            break
        for draft in side_by_side(anneal, [(first, allowed, 2 * moves, heat) for heat in HEATS]):
            best = draft if draft.beats(best) else best
        yield found()

    # More open lines make a rougher landscape, on which a search must go on longer before it can be trusted.
    patience, stalled = effort * np.log2(max(spare, 2)) * (1 + only_losses), 0
    while stalled < patience and not is_over():
        before = max(near.work for near in lanes)
        stalled += 1
        for draft in side_by_side(anneal, [(best, FREE, moves, heat) for heat in HEATS]):
            stalled = 0 if draft.beats(best) and (best.penalty or draft.cost < best.cost * (1 - 1e-5)) else stalled
            best = draft if draft.beats(best) else best
        yield found()
        spent = max(near.work for near in lanes)
        affordable = max((effort * MOST_BUSES_SOLVED - spent) / max(spent - before, 1), 0.3)
        moves = int(min(moves * min(GROWTH, affordable), effort * MOST_GROWTH * FIRST_MOVES * spare))
