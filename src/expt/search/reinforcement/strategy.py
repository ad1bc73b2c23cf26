"""`auto` for reinforcement. A large network is planned in parts, and the ties between two parts stay open."""

from collections.abc import Iterator
from functools import partial

from expt.clock import Clock
from expt.measures.works.sites import Measures
from expt.networks.parts import Part, parts
from expt.problems.reinforcement.problem import Reinforcement
from expt.search import Found
from expt.search.parallel import joined, plan_parts
from expt.search.reinforcement.switching import improve

ROUNDS = 4  # of annealing, each from the best plan so far
PART_BUSES = 4000


def _whole(problem: Reinforcement, seed: int, effort: float, rounds: int, clock: Clock) -> Iterator[Found]:
    """Ever better plans for a network that is searched as one."""
    if problem.instance.wide_taps and problem.evaluate(problem.standing()).feasible:
        # The search narrows such taps' dead bands, and might then find works to do where none are needed.
        yield Found(problem.standing(), 1)
        return
    last = None
    for best, evaluations in improve(problem, seed, effort, rounds, clock):
        if best is not last:
            last = best
            design = problem.finished(best.measures())
        yield Found(design, evaluations, within_bounds=not best.excess)


def _part(whole: Reinforcement, seed: int, effort: float, rounds: int, part: Part, clock: Clock) -> Found:
    """The best plan for one part, by the sites of the whole."""
    problem = whole.part(part)
    if clock.due() or problem.evaluate(problem.standing()).feasible:
        return Found(Measures(), 1, within_bounds=True)
    *_, (best, evaluations) = improve(problem, seed, effort, rounds, clock)
    plan = best.measures().at([whole.instance.site_of[own] for own in problem.instance.ids])
    return Found(plan, evaluations, within_bounds=not best.excess)


def search(problem: Reinforcement, seed: int, effort: float, clock: Clock, rounds: int = ROUNDS) -> Iterator[Found]:
    grid = problem.grid
    is_unfed = problem.before[0].flow.forest.source < 0
    joins = grid.lines.closed | is_unfed[grid.lines.ends].any(axis=1)
    pieces = parts(grid, joins, PART_BUSES) if len(grid.buses) > 2 * PART_BUSES else []
    if len(pieces) < 2:
        yield from _whole(problem, seed, effort, rounds, clock)
        return
    found = plan_parts(partial(_part, problem, seed, effort, rounds), pieces, clock)
    plan = Measures.together([each.design for each in found])
    yield joined(problem.finished(plan), found)
