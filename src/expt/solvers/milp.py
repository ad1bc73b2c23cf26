"""Medians and assignment together, by branch and bound on HiGHS."""

import math
from typing import ClassVar

from expt.clock import Clock
from expt.errors import InputError, Message
from expt.problems.pmedian.problem import PMedian
from expt.search.pmedian import exact
from expt.search.pmedian.bound import relax, rounded
from expt.search.pmedian.substitution import connected, gillett_johnson, substitute
from expt.search.polishing import polish
from expt.settings import Count, Positive
from expt.solvers.interface import Search, Solver

RELAXATION_STEPS = 1500
CANNOT_BE_PACKED = "branch and bound proved that the demands cannot be packed into the capacities"


class Milp(Solver):
    takes: ClassVar[type] = PMedian
    wants_polish: ClassVar[bool] = False
    limit_s: Positive
    max_variables: Count

    def search(self, problem: PMedian, seed: int, clock: Clock) -> Search:
        """Start from a heuristic plan, and leave out each connection that a Lagrangian bound shows to be useless."""
        instance = problem.instance
        size = len(instance.weight) * int(instance.points.allowed.sum())
        if size > self.max_variables:
            need = f"{size:,} variables, above solver.max_variables, and could need {size * 3e-6:,.0f} GB"
            raise InputError(
                "the command", [Message(f"the model for solver=milp would have {need}", "use solver=auto")]
            )
        if math.isinf(clock.limit_s):
            clock.limit_s = self.limit_s
        medians, _, _ = substitute(instance, seed, clock)
        start = polish(problem, connected(instance, gillett_johnson(instance, medians)), clock)
        if problem.obstacles():
            return Search(start)
        fits = instance.fits(start)
        relaxed = relax(instance, start, RELAXATION_STEPS, clock)
        ceiling = instance.cost(start) if fits else 1e300
        bound = rounded(instance, relaxed.bound)
        nodes = 0
        if bound < ceiling and not clock.due():
            answer = exact.solve(instance, relaxed.useful(instance, ceiling), start if fits else None, clock)
            if answer.choice is None:
                return Search(start, notes=[CANNOT_BE_PACKED] if answer.proved else [])
            start = answer.choice
            bound = max(bound, rounded(instance, answer.bound))
            nodes = answer.nodes
        return Search(
            start,
            iterations=nodes,
            evaluations=nodes,
            lower_bound=min(bound, instance.cost(start)) if instance.fits(start) else bound,
        )
