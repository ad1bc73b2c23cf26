"""Teitz and Bart's vertex substitution and then an assignment, as Breda and Mestria (2020) use them."""

from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from expt.clock import Clock
from expt.errors import InputError, Message
from expt.problems.pmedian.model import Choice, Instance
from expt.problems.pmedian.problem import PMedian
from expt.search.pmedian import exact
from expt.search.pmedian.substitution import connected, gillett_johnson, substitute
from expt.settings import Count, Positive
from expt.solvers.interface import PapersMethod, Search

STRANDED = "Gillett and Johnson's order left a point with no room"


class TeitzBart(PapersMethod):
    citation: ClassVar[str] = "Breda and Mestria (2020)"
    assumed: ClassVar[tuple[str, ...]] = (
        "the points are tried as medians in the order of the input",
        "a substation is exhausted once the next point does not fit it, and then takes no other",
        "HiGHS stands in for LINGO in the exact assignment",
    )
    takes: ClassVar[type] = PMedian
    assignment: Literal["gillett_johnson", "exact"]
    exact_limit_s: Positive
    max_variables: Count

    def _exactly(self, instance: Instance, greedy: Choice, clock: Clock) -> tuple[Choice, str]:
        """The best assignment to the same medians, by branch and bound, and a note on how it ended."""
        links = np.zeros((len(instance.weight), len(instance.weight)), bool)
        links[:, greedy.medians] = True
        answer = exact.solve(instance, links, greedy if instance.fits(greedy) else None, clock, self.exact_limit_s)
        if answer.choice is None:
            return connected(instance, greedy), "no assignment to the medians of Teitz and Bart was found"
        outcome = "proved" if answer.proved else "found, but did not prove,"
        return answer.choice, f"branch and bound {outcome} the assignment to those medians"

    def _assign(self, instance: Instance, medians: np.ndarray, clock: Clock) -> tuple[Choice, list[str]]:
        """The assignment of the points to these medians, and notes on it."""
        if not instance.is_capacitated:
            return instance.nearest(medians), []
        greedy = gillett_johnson(instance, medians, fills_gaps=not self.published)
        variables = len(instance.weight) * instance.count
        if self.assignment == "exact":
            if variables > self.max_variables:
                what = f"the exact assignment would have {variables:,} variables, above solver.max_variables"
                raise InputError("the command", [Message(what, "use solver.assignment=gillett_johnson")])
            choice, note = self._exactly(instance, greedy, clock)
            return choice, [note]
        if instance.fits(greedy):
            return greedy, []
        if self.published:  # the paper has no repair
            return greedy, [STRANDED]
        if variables > self.max_variables:
            return connected(instance, greedy), [STRANDED]
        choice, note = self._exactly(instance, greedy, clock)
        return choice, [STRANDED, note]

    def search(self, problem: PMedian, seed: int, clock: Clock) -> Search:
        medians, costs, priced = substitute(problem.instance, seed, clock, in_turn=self.published)
        choice, notes = self._assign(problem.instance, medians, clock)
        # Until the last row, the history is of costs with capacities ignored.
        totals = [*costs, problem.instance.cost(choice)]
        history = pd.DataFrame({"iteration": range(len(totals)), "total_cost": totals, "distance": totals})
        return Search(
            choice,
            history,
            iterations=len(costs),
            evaluations=priced,
            convergence_iteration=len(costs) - 1,
            notes=notes,
        )
