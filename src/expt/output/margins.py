"""The table of a plan's least margins, by the limits of its own run. Options are compared by it."""

import numpy as np
import pandas as pd

from expt.operation.assessment import Assessment
from expt.operation.criteria import LOW, OVERLOAD, VOLTAGES, Criteria
from expt.operation.exact import State
from expt.operation.violations import tested

FILE = "least_margins.csv"
TEXTS = ["case", "kind", "element", "name", "unit"]
FIGURES = ["value", "limit", "margin"]
NO_SOLUTION = "no solution"


def level_name(level: int) -> str:
    return f"load level {level}"


def _rows(state: State, criteria: Criteria) -> list[dict[str, object]]:
    grid = state.grid
    case = level_name(state.case.level) if state.case.level else state.case.name
    if not state.flow.converged:
        return [{"case": case, "kind": NO_SOLUTION}]
    rows: list[dict[str, object]] = []
    for kind, (values, limits, _) in tested(state, criteria).items():
        margins = values - limits if kind == LOW else limits - values
        is_limited = np.isfinite(margins)
        if kind in VOLTAGES:
            is_limited &= (state.flow.forest.source >= 0) & ~grid.is_internal
        if is_limited.any():
            least = int(np.where(is_limited, margins, np.inf).argmin())
            ids, names = (grid.lines.ids, grid.lines.names) if kind == OVERLOAD else (grid.buses, grid.names)
            texts = [case, kind, ids[least], names[least], "pu" if kind in VOLTAGES else "%"]
            figures = [values[least], limits[least], margins[least]]
            rows.append(dict(zip(TEXTS + FIGURES, texts + figures, strict=True)))
    return rows


def least_margins(found: Assessment) -> pd.DataFrame:
    """For each solved case and kind of limit, the element with the least margin, which is negative beyond the limit."""
    rows = [row for state in found.judged for row in _rows(state, found.criteria)]
    return pd.DataFrame(rows, columns=TEXTS + FIGURES)
