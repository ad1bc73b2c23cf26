"""The tables of a comparison for a paper. They need the package booktabs."""

import math
import unicodedata
from collections.abc import Sequence

from expt.output.wording import number
from expt.studies.comparison.analysis import BETTER, NO_DIFFERENCE, WORSE, Comparison, unequal_effort
from expt.studies.comparison.samples import Benchmark, Sample, figures_of
from expt.studies.statistics import ALPHA

BENCHMARKS_ABREAST = 4
MARKS = {BETTER: "+", WORSE: "-", NO_DIFFERENCE: r"\approx"}
UNEQUAL = r"\dagger"
_ESCAPES = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, it and the star would be read as part of the row before
    "*": "{*}",
    "…": r"\ldots{}",
    "–": "--",
}


def escaped(text: str) -> str:
    """The text as LaTeX prints it, whatever it holds."""
    return "".join(" " if unicodedata.category(mark) == "Cc" else _ESCAPES.get(mark, mark) for mark in text)


def _figure(value: float, like: float) -> str:
    """The value, to the decimals that give `like` six digits."""
    if not math.isfinite(value):
        return "--"
    size = math.floor(math.log10(abs(like))) if like and math.isfinite(like) else 0
    if not -4 <= size <= 11:
        return escaped(f"{value:.4g}")
    return number(value, max(5 - size, 0)).replace("-", "$-$")


def _table(caption: str, header: Sequence[Sequence[str]], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(header[0]) - 1)}}}",
        r"\toprule",
        *map(line, header),
        r"\midrule",
        *map(line, rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines)


def _median_cell(comparison: Comparison, sample: Sample | None) -> str:
    """The median, in bold if it is the lowest, with its verdict against any control."""
    if sample is None:
        return ""
    rivals = comparison.by_benchmark[sample.benchmark]
    lowest = min(rival.median for rival in rivals)
    text = _figure(sample.median, lowest)
    if sample.median == lowest < math.inf:
        text = rf"\textbf{{{text}}}"
    control = next((rival for rival in rivals if rival.solver == comparison.control), None)
    marks = ""
    if control and control is not sample:
        marks = MARKS[comparison.verdict(sample, control)[1]]
    if any(unequal_effort(sample, rival) for rival in ([control] if control else rivals)):
        marks += UNEQUAL
    return f"$^{{{marks}}}$\\,{text}" if marks else text


def _medians(comparison: Comparison, benchmarks: Sequence[Benchmark]) -> str:
    found = {(sample.benchmark, sample.solver): sample for sample in comparison.samples}
    rows = [
        [escaped(solver), *(_median_cell(comparison, found.get((each, solver))) for each in benchmarks)]
        for solver in comparison.solvers
    ]
    caption = "Median cost, with the lowest in bold. An infeasible run ranks last."
    caption += " A dash: half of the runs or more were not feasible."
    if comparison.control is not None:
        caption += (
            rf" Against {escaped(comparison.control)}, a solver is better ($+$), worse ($-$) or not shown to differ "
            rf"($\approx$), by a Mann--Whitney test with Holm's correction at {100 * ALPHA:g}\%."
        )
    if any(UNEQUAL in cell for row in rows for cell in row[1:]):
        caption += f" ${UNEQUAL}$: the evaluations differ by more than a tenth, or only one side was polished."
    names = ["Solver", *(escaped(each.name) for each in benchmarks)]
    units = ["", *(f"({escaped(each.unit)})" if each.unit else "" for each in benchmarks)]
    return _table(caption, [names, units] if any(units) else [names], rows)


def _statistics(benchmark: Benchmark, rivals: Sequence[Sample]) -> str:
    costs = ["best", "median", "mean", "std", "worst"]
    header = ["Solver", "Feasible", "Best", "Median", "Mean", "Std.\\ dev.", "Worst", "Evaluations"]
    like = min(sample.costs.min() for sample in rivals)
    rows = []
    for sample in rivals:
        figures = figures_of(sample.runs, benchmark)
        row = [escaped(sample.solver), f"{figures['feasible']}/{figures['runs']}"]
        row += [*(_figure(figures[name], like) for name in costs), escaped(number(figures["evaluations"], 0))]
        if benchmark.best_known is not None:
            row.append(str(figures["reached"]))
        rows.append(row)
    caption = f"Costs of the feasible runs on {escaped(benchmark.name)}"
    caption += f", in {escaped(benchmark.unit)}." if benchmark.unit else "."
    if benchmark.best_known is not None:
        header.append("Reached")
        caption += f" The last column counts those that reach the best known, {_figure(benchmark.best_known, like)}."
    return _table(caption, [header], rows)


def _ranks(comparison: Comparison) -> str:
    rows = [
        [escaped(solver), escaped(number(rank, 2)), *map(str, counts)]
        for solver, rank, *counts in comparison.ranks.itertuples(index=False)
    ]
    caption = f"Mean rank of the medians, and the verdicts of the pairs. Benchmarks ranked: {len(comparison.medians)}."
    if comparison.friedman_p is not None:
        caption += f" Friedman's test gives $p$ = {comparison.friedman_p:.2g}."
    if comparison.critical_difference is not None:
        caption += f" Nemenyi's critical difference is {comparison.critical_difference:.2f}."
    return _table(caption, [["Solver", "Mean rank", "Wins", "Ties", "Losses"]], rows)


def tables_tex(comparison: Comparison) -> str:
    benchmarks = list(comparison.by_benchmark)
    starts = range(0, len(benchmarks), BENCHMARKS_ABREAST)
    tables = [_medians(comparison, benchmarks[start : start + BENCHMARKS_ABREAST]) for start in starts]
    tables.append(_ranks(comparison))
    tables += [_statistics(benchmark, rivals) for benchmark, rivals in comparison.by_benchmark.items()]
    return "\n\n".join([r"% Needs \usepackage{booktabs}", *tables]) + "\n"
