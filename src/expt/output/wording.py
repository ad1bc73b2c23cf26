"""Numbers and column names as a reader wants them, alike in the terminal and on the page."""

import math

import numpy as np
import pandas as pd

from expt.solvers.result import Result

# The ending of a column's name: its unit in print, and its decimals.
UNITS = {
    "v_per_km": ("V/km", 2),
    "million_usd": ("million USD", 2),
    "usd": ("USD", 0),
    "mva": ("MVA", 2),
    "kva": ("kVA", 1),
    "kvar": ("kvar", 1),
    "kw": ("kW", 2),
    "kwh": ("kWh", 1),
    "mwh": ("MWh", 1),
    "km": ("km", 2),
    "m": ("m", 0),
    "a": ("A", 1),
    "ka": ("kA", 2),
    "kv": ("kV", 2),
    "v": ("V", 3),
    "pu": ("pu", 4),
    "percent": ("%", 2),
    "s": ("s", 2),
    "h": ("h", 4),
    "years": ("years", 2),
}
DECIMALS = {
    "saifi": 4,
    "failures_per_year": 5,
    "net_saving": 2,
    **dict.fromkeys(["hours_below", "hours_above", "hours_capped", "hours_beyond_limits"], 2),
    "latitude": 6,
    "longitude": 6,
    "p_value": 3,
    "a12": 2,
    "mean_rank": 2,
    "evaluations": 0,
    "mean_convergence_iteration": 1,
    "mean_near_best_iteration": 1,
}
COSTS = ("best", "median", "mean", "std", "worst")  # the columns of statistics
SHORT = {"cv": "CV", "a12": "A12", "std": "Std. dev."}
ACRONYMS = ("saifi", "saidi", "caidi", "ens")

TABLE_NOTES = {
    "outages": (
        "Each route and transformer, taken out in turn. Dark is the load that loses its supply. Close is the open "
        "point that feeds it again, or comes nearest to doing so within limits, and Limited by is the worst violation "
        "that is then left. The voltage and the loading are the extremes of the whole network after that switching."
    ),
    "curtailment": (
        "Each plant that gets a cap. It feeds in what the weather gives, up to that cap, in every step. The hours and "
        "the energy are those of one year, and the price is the present value of the energy that is lost."
    ),
    "prices": "The cheapest plan that was found for each, with the same solver, catalogue and prices.",
}


def _split(column: str) -> tuple[str, str, int | None]:
    """A column's name without its unit, the unit in print, and its decimals."""
    for ending, (unit, decimals) in UNITS.items():
        if column.endswith(f"_{ending}") and "." not in column:
            return column[: -len(ending) - 1], unit, decimals
    return column, "", DECIMALS.get(column)


def heading(column: str) -> str:
    """A column's name in print: `load_mva` is "Load (MVA)". A config key, or a name with its unit, stays."""
    if "." in column or column.endswith(")"):
        return column
    name, unit, _ = _split(column)
    first, *rest = name.split("_")
    words = " ".join([first.upper(), *rest]) if first in ACRONYMS else name.replace("_", " ").capitalize()
    return SHORT.get(name, words) + (f" ({unit})" if unit else "")


def _decimals_for(value: float) -> int:
    if abs(value) >= 1e6:
        return 0
    return 2 if abs(value) >= 1e3 else 3


def number(value: float, decimals: int | None = None) -> str:
    if not math.isfinite(value):
        return "–"
    if decimals is None:
        decimals = 0 if value == round(value) else _decimals_for(value)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def amount(value: float, unit: str) -> str:
    return f"{number(value)} {unit}".strip()


def cells(column: pd.Series) -> list[str]:
    """A column as text, its numbers all to the same decimals."""
    decimals = _split(str(column.name))[2]
    if pd.api.types.is_integer_dtype(column):
        decimals = 0
    elif decimals is None and pd.api.types.is_float_dtype(column):
        finite = column[np.isfinite(column)]
        decimals = 0 if (finite == finite.round()).all() else _decimals_for(finite.abs().max())

    def text(value: object) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, int | float | np.number):
            return number(float(value), decimals)
        return "" if value is None or value is pd.NA else str(value)

    if pd.api.types.is_numeric_dtype(column):  # a long column repeats its figures
        which, distinct = column.factorize(use_na_sentinel=False)
        return np.array([text(value) for value in distinct], object)[which].tolist()
    return [value if isinstance(value, str) else text(value) for value in column.tolist()]


def each_to_its_size(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the decimals of each cost left to its own size, for rows in different units."""
    return table.astype({name: object for name in COSTS if name in table})


def is_figures(column: pd.Series) -> bool:
    if column.name in COSTS and pd.api.types.infer_dtype(column) == "floating":
        return True
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def parts_text(result: Result) -> dict[str, str]:
    """Each part of the cost that is not zero, to the decimals of the total."""
    decimals = len(number(result.total_cost).partition(".")[2])
    return {heading(part): number(value, decimals) for part, value in result.costs.items() if value}


def verdict(result: Result) -> str:
    """The answer, in a sentence."""
    if result.answer:
        return result.answer
    if math.isnan(result.total_cost):
        return "This plan has no price"
    total = amount(result.total_cost, result.unit)
    if result.unit == "kW":
        total += " of loss"
    return f"Total {total}" if result.feasible else f"Not feasible. This plan would come to {total}"


def proof(result: Result) -> list[str]:
    """What the lower bound says of the plan, if there is one."""
    if result.gap_percent is None or result.lower_bound is None:
        return []
    bound = amount(result.lower_bound, result.unit)
    if result.gap_percent == 0:
        return [f"Optimal: it meets the proved lower bound of {bound}"]
    return [f"Proved: no plan is below {bound}, so none could save more than {result.gap_percent:.3g}%"]


def effort(result: Result) -> str:
    seeds = len(result.tables.get("repeats", ()))
    parts = [f"best of {seeds} seeds: {result.seed}" if seeds else f"seed {result.seed}"]
    if result.iterations or result.budget:
        parts.append(f"{result.evaluations:,} plans priced")
    if result.iterations and result.convergence_iteration:
        gain = f"last gain at iteration {result.convergence_iteration:,}"
        if result.near_best_iteration < result.convergence_iteration:
            gain += f", within {result.near_best_percent:g}% of it from iteration {result.near_best_iteration:,}"
        parts[-1] += f", {gain}"
    if result.total_cost < result.search_cost - 1e-6:
        parts.append(f"{amount(result.search_cost, result.unit)} before the polish")
    return f"{result.solver} took {result.runtime_s:.2f} s ({'; '.join(parts)})"


def _shown(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    if "name" in table and not table["name"].any():
        table = table.drop(columns="name")
    if unit == "kW":
        table = table.drop(columns=table.filter(regex="_usd$").columns)
    if unit != "USD":  # the ending would mislabel another currency
        table = table.rename(columns=lambda column: column.removesuffix("_usd"))
    return table


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    """A table of outages with its results as a reader writes them."""
    if not {"outage", "result"} <= set(table):
        return table
    return table.assign(result=table["result"].str.replace("_", " "))


def shown_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables for a reader: without the curves, names if there are none, or money where the total is not money."""
    curves = ("history", "improvements")
    return {name: _shown(table, result.unit) for name, table in result.tables.items() if name not in curves}
