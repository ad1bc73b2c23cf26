"""Switches: a dynamic programme over the tree, which is exact unless one tie can hand on what another feeds.

Where one can, the programme is solved as if it always did, which gives a lower bound, and as if it never did. Unless a
plan meets the bound, the better is improved by the general local search. Nothing depends on the seed.
"""

import math
from collections.abc import Iterator

from expt.clock import Clock
from expt.measures.sectionalising import Chosen
from expt.problems.reliability.problem import Reliability
from expt.search import Found
from expt.search.choices import Descent
from expt.search.reliability.programme import Programme

ROOM = 600  # labels for each section
MAX_GENES_PRICED = 30_000_000  # in the local search: a few seconds
PROVED = 1e-9  # relative, between a plan's cost and the bound


def _is_proved(cost: float, bound: float | None) -> bool:
    return bound is not None and cost <= bound * (1 + PROVED)


def search(
    problem: Reliability, seed: int, effort: float, clock: Clock, given: Chosen | None = None
) -> Iterator[Found]:
    def cost(design: Chosen) -> float:
        return problem.evaluate(design).total

    arrays = problem.numpy_arrays
    sections = arrays.sections
    room = max(math.ceil(effort * ROOM), 2)
    hopeful = Programme(arrays, sections.fed_from_at_best, room, clock).solve(problem.form.candidates)
    bound = hopeful.cost if hopeful.is_exact else None
    evaluations = hopeful.evaluations
    best = min([problem.standing() if given is None else given, hopeful.chosen], key=cost)
    yield Found(best, evaluations, bound)
    if _is_proved(cost(best), bound) or clock.due():
        return

    if len(sections.relays.above):
        wary = Programme(arrays, sections.fed_from, room, clock).solve(problem.form.candidates)
        evaluations += wary.evaluations
        best = min([best, wary.chosen], key=cost)
        yield Found(best, evaluations, bound)
    if problem.n_genes**2 > effort * MAX_GENES_PRICED:  # too many even to try each once
        return
    descent = Descent(problem, clock, reports_cost=True)
    descent.start = descent.choices(best)
    for found in descent.iterate(0, effort):
        yield found._replace(evaluations=evaluations + found.evaluations, lower_bound=bound)
        if found.evaluations * problem.n_genes > effort * MAX_GENES_PRICED:
            return
        if found.penalised_cost is not None and _is_proved(found.penalised_cost, bound):
            return
