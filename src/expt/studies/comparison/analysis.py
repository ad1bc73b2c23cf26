"""Which solver is better, on each benchmark and over them all (Demšar 2006; Arcuri and Briand 2011)."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from expt.errors import InputError, Message, Respelling, counted, listed, nearest
from expt.studies import statistics
from expt.studies.comparison.samples import Benchmark, Sample, figures_of
from expt.studies.statistics import ALPHA

if TYPE_CHECKING:  # it loads Matplotlib
    from expt.studies.comparison.options.table import Options

FORMAT = 1
BETTER = "better"
WORSE = "worse"
NO_DIFFERENCE = "no difference"
TOO_FEW = "too few runs to tell"
UNEQUAL_FROM = 1.1  # the ratio of two solvers' evaluations above which their race is not fair
MAX_RIVALS = 500  # on a benchmark, for every pair to be listed
CROWD = (
    f"with over {MAX_RIVALS} solvers on a benchmark, only the pairs with the lowest mean are listed, under "
    "Bonferroni's correction over all pairs"
)
PAIR_COLUMNS = ["benchmark", "solver", "other", "p_value", "a12", "verdict", "note"]


def unequal_evaluations(one: Sample, other: Sample) -> str:
    """What to say if the evaluations of two solvers differ by more than a tenth."""
    if max(one.evaluations, other.evaluations) > UNEQUAL_FROM * min(one.evaluations, other.evaluations):
        return f"unequal evaluations: {one.evaluations:,.0f} against {other.evaluations:,.0f}"
    return ""


def unequal_polish(one: Sample, other: Sample) -> str:
    """What to say if one of two solvers gains by a polish that the other did not have."""
    for polished, rival in [(one, other), (other, one)]:
        if polished.gains_by_polish and not rival.had_polish:
            return f"{polished.solver} gains by a polish that its evaluations do not count"
    return ""


def unequal_effort(one: Sample, other: Sample) -> str:
    """What to say beside a verdict on two solvers, if their race was not fair."""
    return "; ".join(filter(None, [unequal_evaluations(one, other), unequal_polish(one, other)]))


def _pair(one: Sample, other: Sample, p_value: float, tests: int) -> dict[str, Any]:
    a12 = statistics.a12(one.costs, other.costs)
    verdict = NO_DIFFERENCE
    if p_value < ALPHA:
        verdict = BETTER if a12 > 0.5 else WORSE
    notes = [unequal_effort(one, other)]
    if verdict == NO_DIFFERENCE and statistics.too_few(len(one.runs), len(other.runs), tests):
        notes.append(TOO_FEW)
    cells = [one.benchmark.name, one.solver, other.solver, p_value, a12, verdict, "; ".join(filter(None, notes))]
    return dict(zip(PAIR_COLUMNS, cells, strict=True))


class Comparison:
    """The analysis of some runs. `summary`, `pairs`, `ranks` and `runs` are the CSV files of those names."""

    def __init__(self, samples: Sequence[Sample], control: str | None = None, warnings: Sequence[str] = ()) -> None:
        self.solvers = list(dict.fromkeys(sample.solver for sample in samples))
        self.by_benchmark: dict[Benchmark, list[Sample]] = {sample.benchmark: [] for sample in samples}
        for sample in sorted(samples, key=lambda sample: self.solvers.index(sample.solver)):
            self.by_benchmark[sample.benchmark].append(sample)
        self.control = control
        self.warnings = list(dict.fromkeys(warnings))
        if control is None and max(map(len, self.by_benchmark.values())) > MAX_RIVALS:
            self.warnings.append(CROWD)
        self.folder: Path | None = None
        self.options: Options | None = None  # if the runs are a planner's options
        self.notes: list[str] = []  # for the terminal
        if control is not None and control not in self.solvers:
            raise InputError("the comparison", [self._unknown(control)])

    def _unknown(self, control: str) -> Message:
        known = listed((f'"{name}"' for name in self.solvers), 30)
        near = nearest(control, self.solvers)
        respelling = Respelling(control, near) if near else None
        return Message(f'control is "{control}"', f"give one of {known}", key="control", respelling=respelling)

    def __repr__(self) -> str:
        solvers = counted(len(self.solvers), "solver")
        return f"<Comparison of {solvers} on {counted(len(self.by_benchmark), 'benchmark')}>"

    @property
    def samples(self) -> list[Sample]:
        return [sample for rivals in self.by_benchmark.values() for sample in rivals]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Every run that counts, as a CSV file of results has it."""
        tables = [
            sample.runs.assign(solver=sample.solver, benchmark=sample.benchmark.name, unit=sample.benchmark.unit)
            for sample in self.samples
        ]
        columns = ["solver", "benchmark", "seed", "total_cost", "feasible", "evaluations", "unit"]
        return pd.concat(tables, ignore_index=True)[columns]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"benchmark": sample.benchmark.name, "solver": sample.solver}
            | figures_of(sample.runs, sample.benchmark)
            | {"unit": sample.benchmark.unit}
            for sample in self.samples
        )

    def _pairs_of(self, rivals: list[Sample]) -> list[dict[str, Any]]:
        is_crowd = self.control is None and len(rivals) > MAX_RIVALS
        if is_crowd:
            leader = min(rivals, key=lambda sample: sample.order_by_mean)
            tested = [(leader, other) for other in rivals if other is not leader]
        elif self.control is None:
            tested = list(itertools.combinations(rivals, 2))
        else:
            tested = [
                (one, other) for one in rivals if one.solver == self.control for other in rivals if other is not one
            ]
        p_values = statistics.rank_tests([(one.costs, other.costs) for one, other in tested])
        tests = math.comb(len(rivals), 2) if is_crowd else len(tested)
        corrected = [min(tests * each, 1.0) for each in p_values] if is_crowd else statistics.holm(p_values)
        return [_pair(*pair, p_value, tests) for pair, p_value in zip(tested, corrected, strict=True)]

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Each pair once, with p-values that are corrected over its benchmark's pairs."""
        rows = [row for rivals in self.by_benchmark.values() for row in self._pairs_of(rivals)]
        return pd.DataFrame(rows, columns=PAIR_COLUMNS)

    @cached_property
    def _verdicts(self) -> dict[tuple[str, str, str], tuple[float, str]]:
        reverse = {BETTER: WORSE, WORSE: BETTER, NO_DIFFERENCE: NO_DIFFERENCE}
        found = {}
        for benchmark, solver, other, p_value, _, verdict, _ in self.pairs.itertuples(index=False):
            found[benchmark, solver, other] = (p_value, verdict)
            found[benchmark, other, solver] = (p_value, reverse[verdict])
        return found

    def verdict(self, one: Sample, other: Sample) -> tuple[float, str]:
        """The p-value, and how the first of two rivals fares. A pair that is not tested shows no difference."""
        return self._verdicts.get((one.benchmark.name, one.solver, other.solver), (1.0, NO_DIFFERENCE))

    @cached_property
    def medians(self) -> pd.DataFrame:
        """By benchmark and solver, for the benchmarks that all have run."""
        shared = {key.name: rivals for key, rivals in self.by_benchmark.items() if len(rivals) == len(self.solvers)}
        rows = [[sample.median for sample in rivals] for rivals in shared.values()]
        return pd.DataFrame(rows, list(shared), self.solvers, dtype=float)

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """From the best. `wins`, `ties` and `losses` count its verdicts in `pairs`."""
        table = pd.DataFrame({"solver": self.solvers, "mean_rank": self.medians.rank(axis=1).mean().to_numpy()})
        counts = Counter((solver, verdict) for (_, solver, _), (_, verdict) in self._verdicts.items())
        for column, verdict in [("wins", BETTER), ("ties", NO_DIFFERENCE), ("losses", WORSE)]:
            table[column] = [counts[solver, verdict] for solver in self.solvers]
        return table.sort_values("mean_rank", kind="stable", ignore_index=True)

    @cached_property
    def friedman_p(self) -> float | None:
        return statistics.friedman_p(self.medians.to_numpy())

    @cached_property
    def critical_difference(self) -> float | None:
        return statistics.critical_difference(*self.medians.shape)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "friedman_p": self.friedman_p,
            "critical_difference": self.critical_difference,
            "alpha": ALPHA,
            "control": self.control,
            "solvers": self.solvers,
            "benchmarks": [benchmark.name for benchmark in self.by_benchmark],
            "ranked_benchmarks": list(self.medians.index),
            "warnings": self.warnings,
        }
