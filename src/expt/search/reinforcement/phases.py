"""The phases of the search on one network: the works for given switch positions, and then other positions."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Int

from expt.clock import Clock
from expt.measures.works.choices import Choices
from expt.networks.grid import Grid
from expt.networks.topology import busbars, grow
from expt.problems.works.problem import Reinforcement
from expt.search.reinforcement import relief
from expt.search.reinforcement.planner import ANY_PRICE, COARSE, MEDIUM, Planner, Solved
from expt.search.reinforcement.switching import Switcher

FINE = 800  # labels at a node, for the plan that is kept
FINE_IN_ALL = 500_000  # which a large network shares among its nodes
# A cheaper plan has other losses than those that are held, and may seem to break a limit that it keeps. So limits are
# eased by each of these, in pu², for one round.
OPTIMISM = (3e-3, 4e-4)


def _spare_parallels(grid: Grid) -> Int[np.ndarray, " spare"]:
    """The open branches that lie beside another, or are bus couplers."""
    lines = grid.lines
    is_coupler = lines.impedance_pu == 0
    busbar = busbars(grid, lines.closed | (lines.switchable & is_coupler))[0]
    _, pair, count = np.unique(np.sort(busbar[lines.ends], axis=1), axis=0, return_inverse=True, return_counts=True)
    is_spare = ~lines.closed & lines.switchable & np.isfinite(lines.impedance_pu)
    return np.flatnonzero(is_spare & ((count[pair.ravel()] > 1) | is_coupler))


def _paralleled(problem: Reinforcement, best: Solved, clock: Clock) -> Solved:
    """The best plan after closing, one by one and where it pays, the open branches that make no loop."""
    grid = problem.grid
    is_fed = problem.before[0].flow.forest.source >= 0
    for line in _spare_parallels(grid):
        if clock.due() or not (best.price or best.excess):
            break
        closed = best.choices.given.copy()
        closed[line] = True
        if not is_fed[grid.lines.ends[line]].all() or grow(grid, closed, grid.sources).spare:
            continue
        planner = Planner(Choices(problem.instance, problem.searched, closed), clock)
        found = planner.cheapest_plan(planner.choices.radial(), planner.as_it_is, MEDIUM)
        if found.beats(best):
            best = found
    return best


def refined(planner: Planner, best: Solved, max_labels: int = FINE) -> Solved:
    """The plan for the same switch positions with ever more labels. Each price found bounds those of the next try."""
    fine = int(np.clip(FINE_IN_ALL / (planner.model.root + 1), MEDIUM, max_labels))
    best = planner.cheapest_plan(best.closed, best.choice, MEDIUM)
    if not (best.price or best.excess):
        return best
    if np.isfinite(planner.choices.fixed_position).any():
        first = best
        for steps in (0, -1, 1):
            with planner.taps_pinned(first, steps):
                best = planner.cheapest_plan(best.closed, best.choice, fine // 4, worth=ANY_PRICE)
    with planner.taps_pinned(best, 0):
        for optimism in OPTIMISM:
            best = planner.cheapest_plan(best.closed, best.choice, fine // 4, optimism, ANY_PRICE)
        best = planner.cheapest_plan(best.closed, best.choice, fine, worth=ANY_PRICE)
    return relief.with_lift_credited(planner, relief.with_relief(planner, best, fine // 4), fine // 4)


def on_positions(problem: Reinforcement, closed: Bool[np.ndarray, " lines"], clock: Clock) -> tuple[Solved, int]:
    """The best plan with these closed branches, and the evaluations."""
    planner = Planner(Choices(problem.instance, problem.searched, closed), clock)
    first = planner.cheapest_plan(planner.choices.radial(), planner.as_it_is, COARSE)
    return refined(planner, first), planner.evaluations


def improve(
    problem: Reinforcement, effort: float, clock: Clock, closed: Bool[np.ndarray, " lines"] | None = None
) -> Iterator[tuple[Solved, int]]:
    """Ever better plans, each with the evaluations so far. They start from these closed branches, or else today's."""
    labels = MEDIUM if problem.is_brief else FINE
    choices = problem.choices if closed is None else Choices(problem.instance, problem.searched, closed)
    planner = Planner(choices, clock)
    best = planner.cheapest_plan(choices.radial(), planner.as_it_is, COARSE)
    yield best, planner.evaluations
    best = refined(planner, best, labels)
    evaluations = planner.evaluations
    yield best, evaluations
    starts = [best]
    if problem.instance.model.switching:
        best = _paralleled(problem, best, clock)
        if best is not starts[0]:
            starts.insert(0, best)
            yield best, evaluations
    for start in starts:
        if not (start.choices.switchable & ~start.closed).any():
            continue
        if start.choices is not planner.choices:
            planner = Planner(start.choices, clock)
        planner.evaluations = 0
        found = start
        for found in Switcher(planner, start, effort / len(starts), problem.is_brief).rounds():
            if found.beats(best):
                best = found
            yield best, evaluations + planner.evaluations
        if found is not start:
            found = refined(planner, found, labels)
        if found.beats(best):
            best = found
        evaluations += planner.evaluations
        yield best, evaluations
