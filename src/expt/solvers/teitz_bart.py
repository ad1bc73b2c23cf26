"""Teitz and Bart's vertex substitution and then an assignment, as Breda and Mestria (2020) use them."""

from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from expt.errors import InputError
from expt.problems.pmedian.model import Case, Choice
from expt.problems.pmedian.problem import PMedian
from expt.search.pmedian import exact
from expt.search.pmedian.substitution import connected, gillett_johnson, substitute
from expt.settings import Count, Positive
from expt.solvers.interface import PapersMethod, Search
from expt.watch import Watch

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

    def _assign(self, case: Case, medians: np.ndarray, watch: Watch) -> tuple[Choice, list[str]]:
        if not case.is_capacitated:
            return case.nearest(medians), []
        greedy = gillett_johnson(case, medians, fills_gaps=not self.published)
        stranded, small = not case.fits(greedy), len(case.weight) * case.count <= self.max_variables
        if self.assignment == "exact" and not small:
            size = f"{len(case.weight) * case.count:,} variables, above solver.max_variables"
            raise InputError(
                "the command", [f"the exact assignment would have {size}; use solver.assignment=gillett_johnson"]
            )
        notes = [STRANDED] if stranded and self.assignment != "exact" else []
        if self.published and self.assignment != "exact":  # the paper has no repair
            return greedy, notes
        if not small or (self.assignment != "exact" and not stranded):
            return connected(case, greedy), notes
        links = np.zeros((len(case.weight),) * 2, bool)
        links[:, medians] = True
        answer = exact.solve(case, links, None if stranded else greedy, watch, self.exact_limit_s)
        if answer.choice is None:
            return connected(case, greedy), [*notes, "no assignment to the medians of Teitz and Bart was found"]
        return answer.choice, [
            *notes,
            f"branch and bound {'proved' if answer.proved else 'found, but did not prove,'} the assignment to "
            "those medians",
        ]

    def search(self, problem: PMedian, seed: int, watch: Watch) -> Search:
        with watch.compiling():
            import scipy.sparse  # noqa: F401 (loading it is no part of the search)
        medians, costs, priced = substitute(problem.case, seed, watch, in_turn=self.published)
        choice, notes = self._assign(problem.case, medians, watch)
        # Until the last row, the history is of costs with capacities ignored.
        totals = [*costs, problem.case.cost(choice)]
        history = pd.DataFrame({"iteration": range(len(totals)), "total_cost": totals, "distance": totals})
        return Search(choice, history, len(costs), priced, len(costs) - 1, notes=notes)
