"""The table of a sweep: a row for each combination of the swept keys, with its seeds pooled."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from expt.config.composition import Composed
from expt.config.identity import flatten
from expt.config.overrides import key_of
from expt.output.wording import amount
from expt.studies import statistics
from expt.studies.comparison import analysis
from expt.studies.comparison.samples import Benchmark, Sample, figures_of
from expt.studies.comparison.stored_runs import samples_of
from expt.studies.outcome import Finished, Outcome

MAX_RIVALS_NAMED = 3
BETTER = "better by rank"
SURENESS = {
    "differs": "which is beyond noise",
    BETTER: "but it is the better on most runs",
    "within noise": "which may be noise",
    "too few runs": "with too few runs to tell; raise repeats",
}


@dataclass
class Row:
    """The jobs of a sweep that differ in nothing but their seeds."""

    keys: dict[str, Any]
    jobs: list[Outcome]
    sample: Sample | None = None  # that its runs are, or are part of
    p_value: float = math.nan
    verdict: str = ""
    note: str = ""  # beside the verdict

    @property
    def finished(self) -> list[Finished]:
        return [job for job in self.jobs if isinstance(job, Finished)]

    @cached_property
    def runs(self) -> pd.DataFrame:
        tables = [job.runs for job in self.finished] or [self.jobs[0].runs]
        return pd.concat(tables).drop_duplicates("seed")  # a seed run twice is one piece of evidence

    @cached_property
    def figures(self) -> dict[str, float]:
        return statistics.describe(self.runs)

    @property
    def state(self) -> dict[str, float]:
        """A check's figures: its first case's loss, and the extremes over its cases. Nothing for any other cost."""
        if not self.finished or self.finished[0].config.cost.chooses:
            return {}
        cases = pd.DataFrame(self.finished[0].result.measures, dtype=float)
        state = {"loss_kw": self.finished[0].result.total_cost}
        for name in map(str, cases):
            if name.startswith("min_"):
                state[name] = cases[name].min()
            elif name.startswith("max_"):
                state[name] = cases[name].max()
        return state

    @property
    def indices(self) -> dict[str, float]:
        """Those of reliability, of its cheapest plan."""
        results = [job.result for job in self.finished if job.result.indices]
        return min(results, key=lambda result: result.total_cost).indices if results else {}

    @property
    def label(self) -> str:
        shown = {key: value for key, value in self.keys.items() if value is not None}
        return " ".join(f"{key.rpartition('.')[2]}={value}" for key, value in shown.items()) or "all runs"

    @property
    def status(self) -> str:
        errors = dict.fromkeys(job.error for job in self.jobs if job.error)
        if any(job.has_failed for job in self.jobs):
            return "failed: " + "; ".join(errors)
        if errors or not self.finished:
            return "; ".join(errors)
        if self.state:
            return self.finished[0].result.answer
        return "ok" if self.figures["feasible"] else "no feasible plan"


def _value(job: Composed, key: str) -> Any:
    value = job.choices.get(key) or flatten(job.values).get(key)
    typed = {key_of(each): each.partition("=")[2] for each in job.overrides}
    return typed.get(key) if value is None or isinstance(value, list) else value


def swept_keys(jobs: list[Composed]) -> list[str]:
    typed = [{key_of(each): each for each in job.overrides} for job in jobs]
    names = dict.fromkeys(key for line in typed for key in line)
    return [key for key in names if len({line.get(key) for line in typed}) > 1]


def _shared_folder(paths: list[str]) -> str:
    folder = ""
    for name in paths[0].split("/")[:-1]:
        if not all(path.startswith(f"{folder}{name}/") for path in paths):
            break
        folder += f"{name}/"
    return folder


def swept_values(jobs: list[Composed]) -> list[str]:
    """For each job, what tells it from the others in the fewest letters."""
    words: list[list[str]] = [[] for _ in jobs]
    for key in swept_keys(jobs):
        values = [_value(job, key) for job in jobs]
        folder = _shared_folder([str(value) for value in values])
        for own, value in zip(words, values, strict=True):
            if isinstance(value, bool):
                own.append(f"{key.rpartition('.')[2]}={str(value).lower()}")
            elif value is not None:
                own.append(str(value).removeprefix(folder))
    return [", ".join(own) for own in words]


def rows_of(jobs: list[Outcome]) -> tuple[list[Row], analysis.Comparison | None]:
    """The rows with their verdicts, and the comparison that those come from. There is none if no job has finished."""
    swept = [key for key in swept_keys([job.composed for job in jobs]) if key != "seed"]
    by_keys: dict[str, Row] = {}
    for job in jobs:
        keys = {key: _value(job.composed, key) for key in swept}
        by_keys.setdefault(repr(keys), Row(keys, [])).jobs.append(job)
    rows = list(by_keys.values())
    warnings: list[str] = []
    samples = samples_of([job.stored for row in rows for job in row.finished], warnings)
    if not samples:
        return rows, None
    comparison = analysis.Comparison(list(dict.fromkeys(samples.values())), warnings=warnings)
    for row in rows:
        row.sample = samples[row.finished[0].stored] if row.finished else None
    for rivals in by_problem(rows):
        _judge(rivals, comparison)
    return rows, comparison


def by_problem(rows: list[Row]) -> list[list[Row]]:
    """The finished rows, in groups whose totals can be compared."""
    groups: dict[Benchmark, list[Row]] = {}
    for row in rows:
        if row.sample:
            groups.setdefault(row.sample.benchmark, []).append(row)
    return list(groups.values())


def _judge(rivals: list[Row], comparison: analysis.Comparison) -> None:
    """Give each row its verdict against the one with the least mean, from the tests of all pairs."""
    if len(rivals) < 2:
        return
    best, *others = ranked(rivals)
    best.verdict = "lowest mean"
    for row in others:
        assert row.sample and best.sample
        tests = math.comb(len(comparison.by_benchmark[row.sample.benchmark]), 2)
        row.p_value, verdict = comparison.verdict(row.sample, best.sample)
        row.note = analysis.unequal_effort(row.sample, best.sample)
        if verdict != analysis.NO_DIFFERENCE:
            row.verdict = BETTER if verdict == analysis.BETTER else "differs"
        elif statistics.too_few(len(row.runs), len(best.runs), tests):
            row.verdict = "too few runs"
        else:
            row.verdict = "within noise"


def _cells(row: Row) -> dict[str, Any]:
    """The swept keys and the row's figures, and then those columns of any comparison that it does not have yet."""
    cells = (
        row.keys
        | row.figures
        | row.state
        | row.indices
        | {"p_value": row.p_value, "comparison": row.verdict, "status": row.status}
    )
    benchmark = row.sample.benchmark if row.sample else None
    names = {"benchmark": benchmark.name if benchmark else "", "solver": row.sample.solver if row.sample else ""}
    more = names | figures_of(row.runs, benchmark) | {"unit": benchmark.unit if benchmark else "", "note": row.note}
    return cells | {name: value for name, value in more.items() if name not in cells}


def table(rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(map(_cells, rows))


def by_scenario(rows: list[Row]) -> dict[str, list[Row]]:
    """Rows that differ only in how many substations or generators they place, by what they share."""
    series: dict[str, list[Row]] = {}
    for row in rows:
        if row.keys.get("scenario") is not None and row.figures["feasible"]:
            shared = Row({key: value for key, value in row.keys.items() if key != "scenario"}, []).label
            series.setdefault(shared, []).append(row)
    return {
        label: sorted(rows, key=lambda row: row.keys["scenario"]) for label, rows in series.items() if len(rows) > 1
    }


def ranked(rows: list[Row]) -> list[Row]:
    """Finished rows from the best: the most often feasible, and of those the lowest mean."""
    return sorted(rows, key=lambda row: row.sample.order_by_mean if row.sample else (math.inf, math.inf))


def leader(rows: list[Row]) -> list[str]:
    """Which row is best and how surely, where all are rivals on one problem."""
    groups = by_problem(rows)
    if len(groups) != 1 or len(groups[0]) < 2:
        return []
    best, *others = ranked(groups[0])
    if not best.figures["feasible"]:
        return ["No run found a feasible plan"]
    mean = best.figures["mean"]
    lines = [f"The lowest mean is {amount(mean, best.finished[0].result.unit)}, with {best.label}"]
    others.sort(key=lambda row: row.verdict != BETTER)
    if others[0].verdict == BETTER:
        lines.insert(0, f"By the ranks of their runs, {others[0].label} is better than {best.label}")
    for row in others[:MAX_RIVALS_NAMED]:
        more = f"{100 * (row.figures['mean'] - mean) / max(abs(mean), 1e-12):.3g}% higher"
        if row.figures["feasible"] < len(row.runs):
            more = f"feasible in {row.figures['feasible']} of {len(row.runs)} runs"
        note = f"; {row.note}" if row.note else ""
        lines.append(f"{row.label} is {more}, {SURENESS[row.verdict]} (p = {row.p_value:.2g}{note})")
    return lines


def cheapest_count(rows: list[Row]) -> list[str]:
    """Which number to place is cheapest, where the sweep asks that of one network and cost."""
    placed = [row for series in by_scenario(rows).values() for row in series]
    if not placed or any(key.startswith(("network", "cost")) for key in placed[0].keys):
        return []
    best = min(placed, key=lambda row: row.figures["best"])
    count = best.keys["scenario"]
    cost = amount(best.figures["best"], best.finished[0].result.unit)
    lines = [f"The cheapest is scenario={count}, at {cost}"]
    if count == max(row.keys["scenario"] for row in rows):
        lines.append("That is the most that were tried, so more may cost less still")
    return lines
