"""From paths of run folders, sweep folders and CSV files to the samples that they hold."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from expt.errors import InputError, Message, counted, listed, refuse
from expt.formats.sources import existing
from expt.studies import statistics
from expt.studies.comparison import best_known
from expt.studies.comparison.results_table import read_results
from expt.studies.comparison.samples import RUN_COLUMNS, Benchmark, Sample
from expt.studies.comparison.stored_runs import StoredRun, samples_of
from expt.studies.resuming import job_folders

SUBJECT = "the comparison"
KINDS = "give the folder of a run or of a sweep, or a CSV file of results"
OTHER_UNIT = 500  # times: the ratio of two solvers' best costs from which their units are in doubt


def _run_folders(path: Path, warnings: list[str]) -> list[Path]:
    """The finished runs in a folder, at any depth. Of a sweep that lists its jobs, only those."""
    if (path / "result.json").is_file():
        return [path]
    jobs = job_folders(path)
    if jobs is None:
        inner = [each for each in path.iterdir() if each.is_dir() and not each.name.startswith(".")]
        inner.sort(key=lambda each: (len(each.name), each.name))  # 2 before 10
        return [found for each in inner if not each.is_symlink() for found in _run_folders(each, warnings)]
    finished = [job for job in jobs if (job / "result.json").is_file()]
    if len(finished) < len(jobs):
        lacking = counted(len(jobs) - len(finished), "job")
        warnings.append(f"{path} has no result for {lacking} of {len(jobs):,}; run the rest with expt --resume {path}")
    if earlier := sorted({file.parent for file in path.glob("*/result.json")} - set(jobs)):
        names = listed(each.name for each in earlier)
        warnings.append(f"{path} also has runs that are not of its last sweep ({names}); name a folder to include it")
    return finished


def _read(path: Path, warnings: list[str]) -> list[StoredRun] | pd.DataFrame:
    try:
        existing(str(path))
    except ValueError as error:
        raise InputError(str(path), error.args) from None
    if path.name == "result.json":
        path = path.parent
    if path.is_file():
        return read_results(path, warnings)
    runs = []
    for run in map(StoredRun.read, _run_folders(path, warnings)):
        if run.result.interrupted:
            warnings.append(f"{run.folder} was interrupted, and only its {counted(len(run.runs), 'whole seed')} count")
        if len(run.runs):
            runs.append(run)
    if not runs:
        raise InputError(str(path), [Message("it holds no finished run", KINDS)])
    return runs


def _place(run: pd.Series) -> str:
    return f"{run['file']}, row {run['row']}"


def _benchmark(name: str, runs: pd.DataFrame, stored: Sequence[Sample], errors: list[Message]) -> Benchmark:
    """The benchmark of that name among the stored runs, or the built-in one, or else a new one."""
    known = next((each.benchmark for each in stored if each.benchmark.name == name), best_known.named(name))
    units = {known.unit: "expt's runs"} if known else {}
    for _, run in runs[runs["unit"] != ""].drop_duplicates("unit").iterrows():
        if run["unit"].upper() not in map(str.upper, units):
            units[run["unit"]] = _place(run)
    if len(units) > 1:
        mixed = listed(f"{unit} in {place}" for unit, place in units.items())
        hint = "convert its costs to one unit, or give each problem a name of its own"
        errors.append(Message(f'benchmark "{name}" mixes units: {mixed}', hint))
    return known or Benchmark(name, next(iter(units), ""))


def _without_repeats(runs: pd.DataFrame, errors: list[Message]) -> pd.DataFrame:
    """The same run met twice counts once. One seed with two costs is an error."""
    runs = runs.assign(ranked=statistics.ranked_costs(runs)).drop_duplicates(["benchmark", "solver", "seed", "ranked"])
    for _, run in runs[runs.duplicated(["benchmark", "solver", "seed"])].iterrows():
        what = f'seed {run["seed"]} of "{run["solver"]}" on "{run["benchmark"]}" comes again, with another cost'
        errors.append(Message(what, "give each run its own seed, and each set-up its own name", where=_place(run)))
    return runs


def _from_elsewhere(table: pd.DataFrame, stored: Sequence[Sample]) -> list[Sample]:
    """The samples of CSV files. A solver that has stored runs on the same benchmark is told apart from those."""
    errors: list[Message] = []
    benchmarks = {
        name: _benchmark(str(name), runs, stored, errors) for name, runs in table.groupby("benchmark", sort=False)
    }
    runs = _without_repeats(table, errors)
    refuse(SUBJECT, errors)
    known = {
        (sample.benchmark.name, sample.solver, seed, cost)
        for sample in stored
        for seed, cost in zip(sample.runs["seed"], sample.costs, strict=True)
    }
    runs = runs[[run not in known for run in runs[["benchmark", "solver", "seed", "ranked"]].itertuples(index=False)]]
    taken = {(sample.benchmark.name, sample.solver) for sample in stored}
    namesakes = {
        solver for name, solver in zip(runs["benchmark"], runs["solver"], strict=True) if (name, solver) in taken
    }
    samples = []
    for (name, solver), own in runs.groupby(["benchmark", "solver"], sort=False):
        label = f"{solver} (elsewhere)" if solver in namesakes else str(solver)
        samples.append(Sample(benchmarks[name], label, own[RUN_COLUMNS].reset_index(drop=True)))
    return samples


def _doubts(outside: Sequence[Sample], samples: Sequence[Sample]) -> list[str]:
    """Warnings of results from elsewhere that may be in another unit, or of another problem."""
    found = []
    for sample in outside:
        best = sample.costs.min()
        benchmark = sample.benchmark
        ours = [each.costs.min() for each in samples if each.benchmark == benchmark and each.folders]
        reference = benchmark.best_known or min(ours, default=np.inf)
        if np.isfinite([best, reference]).all() and reference > 0:
            is_too_low = best < reference * (0.99 if benchmark.best_known else 1 / OTHER_UNIT)
            if is_too_low or best > reference * OTHER_UNIT:
                found.append(
                    f"{sample.solver} has {best:,.10g} on {benchmark.name}, where the best is otherwise "
                    f"{reference:,.10g} {benchmark.unit}; check that it is the same problem, in the same unit"
                )
    return found


def _near_names(outside: Sequence[Sample], samples: Sequence[Sample]) -> list[str]:
    """Warnings of benchmarks from elsewhere whose names differ from another's only in capitals, spaces or marks."""

    def letters(name: str) -> str:
        return re.sub(r"[\s_-]", "", name).casefold()

    first: dict[str, str] = {}
    for sample in samples:
        first.setdefault(letters(sample.benchmark.name), sample.benchmark.name)
    return [
        f'"{name}" and "{first[letters(name)]}" are taken for two benchmarks; if they are one, spell them alike'
        for name in dict.fromkeys(sample.benchmark.name for sample in outside)
        if name != first[letters(name)]
    ]


def read_all(paths: Sequence[Path], warnings: list[str]) -> tuple[list[StoredRun], list[pd.DataFrame]]:
    """The runs in the folders, and the tables of results from elsewhere."""
    if not paths:
        raise InputError(SUBJECT, [Message("it has no path", KINDS)])
    runs: list[StoredRun] = []
    tables = []
    refused = []
    for path in paths:
        try:
            found = _read(path.expanduser(), warnings)
        except InputError as error:
            refused.append(error)
            continue
        if isinstance(found, pd.DataFrame):
            tables.append(found)
        else:
            runs += found
    if len(refused) == 1:
        raise refused[0]
    refuse(SUBJECT, [f"{error.subject}: {each}" for error in refused for each in error.errors])
    return runs, tables


def gathered(runs: Sequence[StoredRun], tables: Sequence[pd.DataFrame], warnings: list[str]) -> list[Sample]:
    stored = list(dict.fromkeys(samples_of(runs, warnings).values()))
    outside = _from_elsewhere(pd.concat(tables, ignore_index=True), stored) if tables else []
    warnings += _doubts(outside, stored) + _near_names(outside, stored + outside)
    return stored + outside
