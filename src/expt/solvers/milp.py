"""Medians and assignment together, by branch and bound on HiGHS."""

from typing import ClassVar

from expt.clock import Clock
from expt.errors import InputError
from expt.problems.pmedian.problem import PMedian
from expt.search.pmedian import exact
from expt.search.pmedian.substitution import connected, gillett_johnson, substitute
from expt.search.polishing import polish
from expt.settings import Count, Positive
from expt.solvers.interface import Search, Solver

RELAXATION_STEPS = 1500


class Milp(Solver):
    takes: ClassVar[type] = PMedian
    wants_polish: ClassVar[bool] = False
    limit_s: Positive
    max_variables: Count

    def search(self, problem: PMedian, seed: int, clock: Clock) -> Search:
        """Start from a heuristic plan, and leave out each connection that a Lagrangian bound shows to be useless."""
        instance = problem.instance
        if (size := len(instance.weight) * int(instance.points.allowed.sum())) > self.max_variables:
            need = f"{size:,} variables, above solver.max_variables, and could need {size * 3e-6:,.0f} GB"
            raise InputError("the command", [f"the model for solver=milp would have {need}; use solver=auto"])
        with clock.compiling():
            from expt.search.pmedian.bound import relax, rounded
        clock.limit_s = clock.limit_s if clock.limit_s < float("inf") else self.limit_s
        start = polish(
            problem, connected(instance, gillett_johnson(instance, substitute(instance, seed, clock)[0])), clock
        )
        if problem.obstacles():
            return Search(start)
        fits, relaxed = instance.fits(start), relax(instance, start, RELAXATION_STEPS, clock)
        ceiling, bound, nodes = instance.cost(start) if fits else 1e300, rounded(instance, relaxed.bound), 0
        if bound < ceiling and not clock.due():
            answer = exact.solve(instance, relaxed.useful(instance, ceiling), start if fits else None, clock)
            if answer.choice is None:
                proof = [
                    "branch and bound proved that the demands cannot be packed into the capacities"
                ] * answer.proved
                return Search(start, notes=proof)
            start, bound, nodes = answer.choice, max(bound, rounded(instance, answer.bound)), answer.nodes
        return Search(
            start,
            iterations=nodes,
            evaluations=nodes,
            lower_bound=min(bound, instance.cost(start)) if instance.fits(start) else bound,
        )
