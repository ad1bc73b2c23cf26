"""The page of a sweep."""

from textwrap import fill

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from expt.output.canvas import PALETTE, canvas, legend_below, separators
from expt.output.page import FOLDED_FROM, Section
from expt.studies import summary
from expt.studies.statistics import ALPHA
from expt.studies.summary import Row

MAX_PROBLEMS_DRAWN = 6
MAX_ROWS_DRAWN = 20
MAX_CURVES = 8
RANK_TEST = (
    "Each row is compared with the row of lowest mean on the same problem, by a Mann–Whitney rank test with Holm's "
    f'correction. At p < {ALPHA}, a row "differs" if it is the worse on most runs, and is "{summary.BETTER}" if it is '
    'the better; "within noise" means that these runs do not tell the two apart.'
)


def _labels(rows: list[Row]) -> tuple[str, list[str]]:
    """What the rows share, and what tells each apart."""
    shared = {key: value for key, value in rows[0].keys.items() if all(row.keys[key] == value for row in rows)}
    own = [Row({key: value for key, value in row.keys.items() if key not in shared}, []).label for row in rows]
    return Row(shared, []).label, own


def _spread(rows: list[Row], labels: list[str], unit: str) -> Figure:
    figure, axes = canvas(height=1.2 + 0.45 * len(rows))
    costs = [row.runs["total_cost"][row.runs["feasible"].astype(bool)].to_numpy(float) for row in rows]
    axes.boxplot(
        costs, orientation="horizontal", tick_labels=[fill(label, 30) for label in labels], showfliers=False, widths=0.5
    )
    for index, each in enumerate(costs):
        axes.plot(each, [index + 1] * len(each), "o", ms=4, alpha=0.6, color=PALETTE[index % len(PALETTE)])
    axes.invert_yaxis()
    low, high = axes.get_xlim()
    least = 1e-4 * abs(high)  # differences in the last digits must not fill the plot
    axes.set_xlim(low - least, high + least)
    axes.set_xlabel(f"Each feasible run ({unit})")
    axes.xaxis.set_major_locator(MaxNLocator(3))
    separators(axes.xaxis)
    return figure


def _curves(rows: list[Row], labels: list[str], unit: str) -> Figure:
    figure, axes = canvas(height=3.2 + 0.2 * len(rows))
    for row, label in zip(rows, labels, strict=True):
        history = min((job.result for job in row.finished), key=lambda result: result.total_cost).history
        axes.step(history["iteration"], history["total_cost"], where="post", marker=".", markevery=[-1], label=label)
    axes.set_xscale("symlog", linthresh=1)
    axes.set(xlabel="Iteration", ylabel=f"Best run's cost so far ({unit})", xlim=(0, None))
    separators(axes.xaxis)
    separators(axes.yaxis)
    legend_below(figure, ncols=2 if max(map(len, labels)) < 35 else 1)
    return figure


def _against_count(series: dict[str, list[Row]], unit: str) -> Figure:
    figure, axes = canvas()
    for label, rows in series.items():
        axes.plot([row.keys["scenario"] for row in rows], [row.figures["best"] for row in rows], "o-", label=label)
    axes.set(xlabel="Number placed (scenario)", ylabel=f"Best total cost ({unit})")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    separators(axes.yaxis)
    if len(series) > 1:
        legend_below(figure, ncols=2)
    return figure


def shown_table(rows: list[Row]) -> pd.DataFrame:
    """The summary without the columns that have nothing to say."""
    table = summary.table(rows)
    empty = [name for name in table if table[name].map(lambda cell: pd.isna(cell) or cell in ("", "ok")).all()]
    if all(row.state for row in rows):  # checks, which have no runs to count
        empty += rows[0].figures
    for key in rows[0].keys:  # as they were typed, where a column of figures would be rounded
        table[key] = ["" if row.keys[key] is None else str(row.keys[key]) for row in rows]
    return table.drop(columns=empty).rename(columns=lambda name: name.removeprefix("solver."))


def _tables(rows: list[Row], groups: list[list[Row]]) -> dict[str, pd.DataFrame]:
    """The rows in their own order, or from the best if all are rivals on one problem."""
    if len(groups) != 1 or len(rows) == 1 or any(row.state for row in rows):
        return {"Each combination": shown_table(rows)}
    order = summary.ranked(groups[0]) + [row for row in rows if not row.finished]
    tables = {}
    if len(rows) > FOLDED_FROM:
        tables[f"The best {MAX_CURVES}"] = shown_table(order[:MAX_CURVES])
    return tables | {"Each combination, from the best": shown_table(order)}


def _summary(rows: list[Row], groups: list[list[Row]], units: list[str]) -> Section:
    text = []
    if units:
        text.append(f"Costs are in {' or '.join(units)}, over the feasible runs.")
    if any(row.verdict for row in rows):
        text.append(RANK_TEST)
    figures = {}
    if summary.cheapest_count(rows):
        placed = "generators" if groups[0][0].finished[0].result.problem == "generation" else "substations"
        figures[f"Cost against the number of {placed}"] = _against_count(summary.by_scenario(rows), units[0])
    return Section("Summary", text, tables=_tables(rows, groups), figures=figures)


def _runs(group: list[Row], suffix: str) -> Section:
    """The spread and the convergence of rows that can be compared. `suffix` ends the captions."""
    drawn = group
    text = []
    if len(group) > MAX_CURVES:
        drawn = summary.ranked(group)[:MAX_ROWS_DRAWN]
        text = [f"Of {len(group)} rows, the spread shows the best {len(drawn)} and the curves the best {MAX_CURVES}."]
    unit = group[0].finished[0].result.unit
    shared, labels = _labels(drawn)
    figures = {f"Spread{suffix}": _spread(drawn, labels, unit)}
    if any(len(job.result.history) > 1 for row in drawn for job in row.finished):
        figures[f"Convergence{suffix}"] = _curves(drawn[:MAX_CURVES], labels[:MAX_CURVES], unit)
    is_idle = all(len(row.runs) == 1 and not row.finished[0].result.convergence_iteration for row in drawn)
    title = f"The runs with {shared}" if shared != Row({}, []).label else "The runs"
    return Section(title, text, figures=figures, folded=is_idle)


def sections(rows: list[Row]) -> list[Section]:
    groups = summary.by_problem(rows)
    if all(row.state for row in rows):
        return [Section("Summary", tables=_tables(rows, groups))]
    units = sorted({group[0].finished[0].result.unit for group in groups})
    found = [_summary(rows, groups, units)]
    if len(units) == 1 and all(len(group) == 1 for group in groups):
        groups = [[group[0] for group in groups]]
    for number, group in enumerate(groups[:MAX_PROBLEMS_DRAWN], 1):
        found.append(_runs(group, f" {number}" if len(groups) > 1 else ""))
    return found
