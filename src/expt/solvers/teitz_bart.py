"""Teitz and Bart's vertex substitution and then an assignment, as Breda and Mestria (2020) use them."""

from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from expt.clock import Clock
from expt.errors import InputError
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

    def _assign(self, instance: Instance, medians: np.ndarray, clock: Clock) -> tuple[Choice, list[str]]:
        if not instance.is_capacitated:
            return instance.nearest(medians), []
        greedy = gillett_johnson(instance, medians, fills_gaps=not self.published)
        stranded, small = not instance.fits(greedy), len(instance.weight) * instance.count <= self.max_variables
        if self.assignment == "exact" and not small:
            size = f"{len(instance.weight) * instance.count:,} variables, above solver.max_variables"
            raise InputError(
                "the command", [f"the exact assignment would have {size}; use solver.assignment=gillett_johnson"]
            )
        notes = [STRANDED] if stranded and self.assignment != "exact" else []
        if self.published and self.assignment != "exact":  # the paper has no repair
            return greedy, notes
        if not small or (self.assignment != "exact" and not stranded):
            return connected(instance, greedy), notes
        links = np.zeros((len(instance.weight),) * 2, bool)
        links[:, medians] = True
        answer = exact.solve(instance, links, None if stranded else greedy, clock, self.exact_limit_s)
        if answer.choice is None:
            return connected(instance, greedy), [*notes, "no assignment to the medians of Teitz and Bart was found"]
        return answer.choice, [
            *notes,
            f"branch and bound {'proved' if answer.proved else 'found, but did not prove,'} the assignment to "
            "those medians",
        ]

    def search(self, problem: PMedian, seed: int, clock: Clock) -> Search:
        with clock.compiling():
            import scipy.sparse  # noqa: F401 (loading it is no part of the search)
        medians, costs, priced = substitute(problem.instance, seed, clock, in_turn=self.published)
        choice, notes = self._assign(problem.instance, medians, clock)
        # Until the last row, the history is of costs with capacities ignored.
        totals = [*costs, problem.instance.cost(choice)]
        history = pd.DataFrame({"iteration": range(len(totals)), "total_cost": totals, "distance": totals})
        return Search(choice, history, len(costs), priced, len(costs) - 1, notes=notes)
