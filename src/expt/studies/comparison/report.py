"""A comparison in words, as the sections of a page, and as files."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from expt.errors import counted, listed
from expt.output.canvas import pdf
from expt.output.files import write, write_csv, write_json
from expt.output.page import Links, Section, links_to, slug
from expt.output.wording import amount
from expt.studies.comparison import figures
from expt.studies.comparison.analysis import (
    BETTER,
    NO_DIFFERENCE,
    WORSE,
    Comparison,
    unequal_evaluations,
    unequal_polish,
)
from expt.studies.comparison.figures import Series
from expt.studies.comparison.latex import tables_tex
from expt.studies.comparison.samples import Benchmark, Sample
from expt.studies.statistics import ALPHA

MAX_BENCHMARKS_DRAWN = 40
MAX_BOXES = 20
MAX_CURVES = 12
# Patterns of the files that are written, beside summary.csv.
TABLES = [r"(pairs|ranks|runs)\.csv", r"comparison\.json", r"tables\.tex"]
REPORT = [
    r"report\.html",
    r"((spread|convergence)(_\d+)?|targets_reached|critical_difference)\.png",
    r"figures/((spread|convergence)(_\w+)?|targets_reached|critical_difference)\.pdf",
]
TARGETS = (
    "The targets are 26 gaps to the best known value, or else to the best found, from 100% to 0.001%. A curve is the "
    "share of them that its seeds have reached, with each benchmark counting alike."
)
CURVES = "A curve is the median of the seeds' best feasible plans, before any polish, and its bars join the quartiles."

File = Callable[[str], Path]  # where a file of a given name goes


def method(comparison: Comparison) -> str:
    tested = "Every pair is" if comparison.control is None else f"{comparison.control} and each other solver are"
    return (
        f"{tested} compared on each benchmark by a two-sided Mann–Whitney test, with Holm's correction over those "
        f"pairs, at {ALPHA:.0%}. A12 is the chance that a run of the solver costs less than one of the other. An "
        "infeasible run ranks last."
    )


def _unequal_evaluations(comparison: Comparison) -> list[str]:
    """A warning in a line, if any solvers that are compared had unequal evaluations."""
    for benchmark, rivals in comparison.by_benchmark.items():
        counted_ones = [sample for sample in rivals if not math.isnan(sample.evaluations)]
        if counted_ones:
            low, *_, high = sorted(counted_ones * 2, key=lambda sample: sample.evaluations)
            if unequal_evaluations(low, high):
                return [
                    f"The evaluations are unequal: on {benchmark.name}, {high.solver} had {high.evaluations:,.0f} and "
                    f"{low.solver} had {low.evaluations:,.0f}. For a fair race give all one budget, or one time_limit_s"
                ]
    return []


def _unequal_polish(comparison: Comparison) -> list[str]:
    """A warning in a line, if only some of the solvers that are compared were polished."""
    for benchmark, rivals in comparison.by_benchmark.items():
        rough = min(rivals, key=lambda sample: sample.had_polish)
        for sample in rivals:
            if note := unequal_polish(sample, rough):
                return [f"On {benchmark.name}, {note}. For a fair race with {rough.solver}, give it polish=false"]
    return []


def _against_control(comparison: Comparison) -> list[str]:
    lines = []
    for other, pairs in comparison.pairs.groupby("other", sort=False):
        counts = pairs["verdict"].value_counts()
        better, worse, level = (counts.get(verdict, 0) for verdict in (BETTER, WORSE, NO_DIFFERENCE))
        lines.append(
            f"Against {other}, {comparison.control} is better on {counted(better, 'benchmark')}, worse on {worse}, "
            f"and not shown to differ on {level}"
        )
    return lines


def _on_one_benchmark(comparison: Comparison) -> list[str]:
    [rivals] = comparison.by_benchmark.values()
    best = min(rivals, key=lambda sample: sample.median)
    if best.median == math.inf:
        return ["No solver was feasible in most of its runs"]
    lines = [f"The lowest median is {amount(best.median, best.benchmark.unit)}, with {best.solver}"]
    if comparison.control is None:
        for verdict, words in [
            (BETTER, "better than"),
            (NO_DIFFERENCE, "not shown to differ from"),
            (WORSE, "worse than"),
        ]:
            others = [
                each.solver for each in rivals if each is not best and comparison.verdict(best, each)[1] == verdict
            ]
            if others:
                lines.append(f"By the ranks of its runs it is {words} {listed(others)}")
    return lines


def _over_benchmarks(comparison: Comparison) -> list[str]:
    ranked = len(comparison.medians)
    if not ranked:
        return ["No benchmark was run by every solver, so there are no ranks"]
    ranks = comparison.ranks.set_index("solver")["mean_rank"]
    leaders = listed(ranks.index[ranks == ranks.min()])
    lines = [f"The best mean rank over {counted(ranked, 'benchmark')} is {ranks.min():.2f}, with {leaders}"]
    if ranked < len(comparison.by_benchmark):
        lines.append(f"Only those are ranked that every solver has run, of {len(comparison.by_benchmark)} in all")
    p_value = comparison.friedman_p
    if p_value is None:
        lines.append("Friedman's test needs three solvers and two benchmarks")
    elif p_value >= ALPHA:
        lines.append(f"Friedman's test does not show that the ranks differ (p = {p_value:.2g})")
    else:
        lines.append(
            f"Friedman's test shows that the ranks differ (p = {p_value:.2g}). Two solvers do if theirs are "
            f"{comparison.critical_difference:.2f} apart (Nemenyi)"
        )
    return lines


def findings(comparison: Comparison) -> list[str]:
    """The answer, and then what qualifies it."""
    if len(comparison.solvers) == 1:
        return [f"There is one solver, {comparison.solvers[0]}, and so nothing to test"]
    lines = _on_one_benchmark(comparison) if len(comparison.by_benchmark) == 1 else _over_benchmarks(comparison)
    if comparison.control is not None:
        lines += _against_control(comparison)
    return lines + _unequal_evaluations(comparison) + _unequal_polish(comparison)


def without_empty_columns(table: pd.DataFrame) -> pd.DataFrame:
    is_empty = {name: table[name].map(lambda cell: pd.isna(cell) or cell == "").all() for name in table}
    return table[[name for name in table if not is_empty[name]]]


class Sections:
    """Makes the sections of a page in `folder`, and writes each figure as a PDF file too."""

    def __init__(self, comparison: Comparison, folder: Path, file: File) -> None:
        self.comparison = comparison
        self.folder = folder
        self.file = file
        self._written: set[str] = set()

    def _kept(self, figure: Figure, kind: str, benchmark: str = "") -> Figure:
        name = slug(f"{kind} {benchmark}")
        while name in self._written:
            name += "_"
        self._written.add(name)
        write(self.file(f"figures/{name}.pdf"), pdf(figure))
        return figure

    def _series(self, samples: Sequence[Sample]) -> list[Series]:
        return [Series(each.solver, each, self.comparison.solvers.index(each.solver)) for each in samples]

    def _links(self, sample: Sample) -> Links | str:
        return links_to(sample.folders, self.folder)

    def ranks(self) -> list[Section]:
        comparison = self.comparison
        if len(comparison.solvers) < 2 or len(comparison.medians) < 2:
            return []
        ranks = comparison.ranks.head(MAX_BOXES)
        assert comparison.critical_difference
        with figures.for_a_journal():
            diagram = figures.critical_difference(
                list(ranks["solver"]), list(ranks["mean_rank"]), comparison.critical_difference
            )
        text = [
            "Solvers are ranked on each benchmark by their medians. Wins, ties and losses count the verdicts of the "
            "pairs. In the diagram, a thick line joins solvers whose mean ranks Nemenyi's test does not tell apart."
        ]
        drawn = {"Critical difference": self._kept(diagram, "critical difference")}
        return [Section("Over all benchmarks", text, tables={"Ranks": comparison.ranks}, figures=drawn)]

    def targets(self) -> list[Section]:
        """Of the best solvers that have their improvements, on the benchmarks that all solvers have run."""
        comparison = self.comparison
        shared = [rivals for key, rivals in comparison.by_benchmark.items() if key.name in comparison.medians.index]
        shared = [rivals for rivals in shared if figures.reference_of(rivals) < math.inf]
        lacking = {sample.solver for rivals in shared for sample in rivals if sample.improvements is None}
        solvers = [solver for solver in comparison.ranks["solver"] if solver not in lacking][:MAX_CURVES]
        if not shared or len(solvers) < 2:
            return []
        with figures.for_a_journal():
            figure = figures.targets_reached(
                [self._series([sample for sample in rivals if sample.solver in solvers]) for rivals in shared]
            )
        return [Section("Targets", [TARGETS], figures={"Targets reached": self._kept(figure, "targets reached")})]

    def drawn(self, series: list[Series], name: str, suffix: str) -> tuple[list[str], dict[str, Figure]]:
        """The spread and the convergence of these runs, and what to say of them. `suffix` ends the captions."""
        best = sorted(series, key=lambda each: each.sample.median)
        boxes = [each for each in series if each in best[:MAX_BOXES]]
        curves = [each for each in series if each in best[:MAX_CURVES] and each.sample.improvements is not None]
        text = []
        if len(series) > MAX_CURVES:
            text.append(
                f"Of {len(series)} rows, the spread shows the best {len(boxes)} and the curves the best {MAX_CURVES}."
            )
        with figures.for_a_journal():
            found = {f"Spread{suffix}": self._kept(figures.spread(boxes), "spread", name)}
            if any(each.sample.evaluations > 1 for each in curves):
                found[f"Convergence{suffix}"] = self._kept(figures.convergence(curves), "convergence", name)
                text.append(CURVES)
        return text, found

    def _benchmark(self, benchmark: Benchmark, rivals: list[Sample], suffix: str, is_drawn: bool) -> Section:
        comparison = self.comparison
        text = [f"Costs are in {benchmark.unit}, over the feasible runs."] if benchmark.unit else []
        if benchmark.best_known is not None:
            text.append(
                f"The best known is {amount(benchmark.best_known, benchmark.unit)} ({benchmark.source}). The gap is "
                "the median's, and a run within 0.001% has reached it."
            )
        summary = comparison.summary[comparison.summary["benchmark"] == benchmark.name]
        summary = summary.drop(columns=["benchmark", "best_known", "unit"]).assign(files=list(map(self._links, rivals)))
        tables = {"Solvers": without_empty_columns(summary)}
        pairs = comparison.pairs[comparison.pairs["benchmark"] == benchmark.name]
        if len(pairs):
            tables["Pairs"] = without_empty_columns(pairs.drop(columns="benchmark"))
        remarks, drawn = self.drawn(self._series(rivals), benchmark.name, suffix) if is_drawn else ([], {})
        return Section(benchmark.name, text + remarks, tables=tables, figures=drawn)

    def benchmarks(self, max_drawn: int = MAX_BENCHMARKS_DRAWN) -> list[Section]:
        by_benchmark = self.comparison.by_benchmark
        return [
            self._benchmark(benchmark, rivals, f" {number}" if len(by_benchmark) > 1 else "", number <= max_drawn)
            for number, (benchmark, rivals) in enumerate(by_benchmark.items(), 1)
        ]

    def all(self, max_drawn: int = MAX_BENCHMARKS_DRAWN) -> list[Section]:
        tests = [Section("The tests", [method(self.comparison)])] if len(self.comparison.pairs) else []
        return [*self.ranks(), *self.targets(), *tests, *self.benchmarks(max_drawn)]


def write_tables(comparison: Comparison, file: File) -> None:
    """Write all but summary.csv, to which a sweep adds columns of its own."""
    write_csv(file("runs.csv"), comparison.runs)
    write_csv(file("pairs.csv"), comparison.pairs)
    write_csv(file("ranks.csv"), comparison.ranks)
    write_json(file("comparison.json"), comparison.to_json())
    write(file("tables.tex"), tables_tex(comparison))
