"""Medians and assignment together, by branch and bound on HiGHS."""

from typing import ClassVar

from expt.errors import InputError
from expt.problems.pmedian.problem import PMedian
from expt.search.pmedian import exact
from expt.search.pmedian.substitution import connected, gillett_johnson, substitute
from expt.search.polishing import polish
from expt.settings import Count, Positive
from expt.solvers.interface import Search, Solver
from expt.watch import Watch

RELAXATION_STEPS = 1500


class Milp(Solver):
    takes: ClassVar[type] = PMedian
    wants_polish: ClassVar[bool] = False
    limit_s: Positive
    max_variables: Count

    def search(self, problem: PMedian, seed: int, watch: Watch) -> Search:
        """Start from a heuristic plan, and leave out each connection that a Lagrangian bound shows to be useless."""
        case = problem.case
        if (size := len(case.weight) * int(case.points.allowed.sum())) > self.max_variables:
            need = f"{size:,} variables, above solver.max_variables, and could need {size * 3e-6:,.0f} GB"
            raise InputError("the command", [f"the model for solver=milp would have {need}; use solver=auto"])
        with watch.compiling():
            from expt.search.pmedian.bound import relax, rounded
        watch.limit_s = watch.limit_s if watch.limit_s < float("inf") else self.limit_s
        start = polish(problem, connected(case, gillett_johnson(case, substitute(case, seed, watch)[0])), watch)
        if problem.obstacles():
            return Search(start)
        fits, relaxed = case.fits(start), relax(case, start, RELAXATION_STEPS, watch)
        ceiling, bound, nodes = case.cost(start) if fits else 1e300, rounded(case, relaxed.bound), 0
        if bound < ceiling and not watch.due():
            answer = exact.solve(case, relaxed.useful(case, ceiling), start if fits else None, watch)
            if answer.choice is None:
                proof = [
                    "branch and bound proved that the demands cannot be packed into the capacities"
                ] * answer.proved
                return Search(start, notes=proof)
            start, bound, nodes = answer.choice, max(bound, rounded(case, answer.bound)), answer.nodes
        return Search(
            start,
            iterations=nodes,
            evaluations=nodes,
            lower_bound=min(bound, case.cost(start)) if case.fits(start) else bound,
        )
