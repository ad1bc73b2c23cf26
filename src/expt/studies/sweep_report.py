"""The page of a sweep."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from expt.output.canvas import canvas, legend_below, separators
from expt.output.page import FOLDED_FROM, Section, links_to
from expt.output.wording import each_to_its_size
from expt.studies import summary
from expt.studies.comparison.figures import Series
from expt.studies.comparison.report import Sections, without_empty_columns
from expt.studies.statistics import ALPHA
from expt.studies.summary import Row

MAX_BEST_SHOWN = 8
RANK_TEST = (
    "Each row is set against the row of lowest mean on the same problem, by a Mann–Whitney rank test with Holm's "
    f'correction over all pairs. At p < {ALPHA}, a row "differs" if it is the worse on most runs, and is '
    f'"{summary.BETTER}" if it is the better; "within noise" means that these runs do not tell the two apart.'
)
ONLY_IN_THE_FILE = ("benchmark", "solver", "median", "worst", "best_known", "gap_percent", "reached")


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


def shown_table(rows: list[Row], folder: Path | None = None) -> pd.DataFrame:
    """The summary without the columns that have nothing to say. For a page in `folder`, with links to the runs."""
    table = summary.table(rows)
    hidden = [name for name in ONLY_IN_THE_FILE if name not in rows[0].keys]
    if (table["status"] == "ok").all():
        hidden.append("status")
    if len(set(table["unit"]) - {""}) < 2:
        hidden.append("unit")
    else:
        table = each_to_its_size(table)
    if all(row.state for row in rows):  # checks, which have no runs to count
        hidden += [*rows[0].figures, "evaluations", "note"]
    for key in rows[0].keys:  # as they were typed, where a column of figures would be rounded
        table[key] = ["" if row.keys[key] is None else str(row.keys[key]) for row in rows]
    if folder:
        places = [[folder / job.composed.folder for job in row.jobs] for row in rows]
        table["files"] = [links_to([each for each in own if each.exists()], folder) for own in places]
    return without_empty_columns(table.drop(columns=hidden)).rename(columns=lambda name: name.removeprefix("solver."))


def _tables(rows: list[Row], groups: list[list[Row]], folder: Path) -> dict[str, pd.DataFrame]:
    """The rows in their own order, or from the best if all are rivals on one problem."""
    if len(groups) != 1 or len(rows) == 1 or any(row.state for row in rows):
        return {"Each combination": shown_table(rows, folder)}
    order = summary.ranked(groups[0]) + [row for row in rows if not row.finished]
    tables = {}
    if len(rows) > FOLDED_FROM:
        tables[f"The best {MAX_BEST_SHOWN}"] = shown_table(order[:MAX_BEST_SHOWN], folder)
    return tables | {"Each combination, from the best": shown_table(order, folder)}


def _summary(rows: list[Row], groups: list[list[Row]], units: list[str], folder: Path) -> Section:
    text = []
    if units:
        text.append(f"Costs are in {' or '.join(units)}, over the feasible runs.")
    if any(row.verdict for row in rows):
        text.append(RANK_TEST)
    figures = {}
    if summary.cheapest_count(rows):
        placed = "generators" if groups[0][0].finished[0].result.problem == "generation" else "substations"
        figures[f"Cost against the number of {placed}"] = _against_count(summary.by_scenario(rows), units[0])
    return Section("Summary", text, tables=_tables(rows, groups, folder), figures=figures)


def _side_by_side(rows: list[Row], analysis: Sections) -> Section:
    """The runs of rows that each have a problem of their own, all in one unit."""
    series = [Series(row.label, row.sample, place) for place, row in enumerate(rows) if row.sample]
    text, figures = analysis.drawn(series, "", "")
    is_idle = all(len(row.runs) == 1 and not row.finished[0].result.convergence_iteration for row in rows)
    return Section("The runs", text, figures=figures, folded=is_idle)


def sections(rows: list[Row], folder: Path, analysis: Sections | None, max_drawn: int) -> list[Section]:
    """The summary, and then the analysis that any comparison has, with figures for so many of its benchmarks."""
    groups = summary.by_problem(rows)
    if analysis is None or all(row.state for row in rows):
        return [Section("Summary", tables=_tables(rows, groups, folder))]
    units = sorted({group[0].finished[0].result.unit for group in groups})
    first = _summary(rows, groups, units, folder)
    if len(units) == 1 and len(groups) > 1 and all(len(group) == 1 for group in groups):
        return [first, _side_by_side([group[0] for group in groups], analysis)]
    return [first, *analysis.all(max_drawn)]
