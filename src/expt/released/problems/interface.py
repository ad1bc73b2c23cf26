"""`expt.problems.interface` of version 0.2."""

from collections.abc import Sequence
from typing import Any

from expt.problems.base import (
    BELOW_ONE,
    Batch,
    Cost,
    Design,
    Encoding,
    Evaluation,
    Genes,
    Headings,
    Plan,
    Problem,
    Reportable,
    Searchable,
    mostly_none,
)

__all__ = [
    "BELOW_ONE",
    "Appraisal",
    "Batch",
    "Cost",
    "Design",
    "Encoding",
    "Genes",
    "Headings",
    "Plan",
    "Problem",
    "Reportable",
    "Searchable",
    "mostly_none",
]


class Appraisal(Evaluation):
    def __init__(
        self,
        costs: dict[str, float],
        broken: list[str],
        tolerated: Sequence[str] = (),
        measures: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(costs, broken, list(tolerated), measures or {})
