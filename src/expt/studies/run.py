"""One run: its seeds, its folder and its MLflow record."""

import math
import os
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from expt.clock import Clock, Progress
from expt.config.benchmark import benchmark_of
from expt.config.overrides import key_of
from expt.config.provenance import source_sha256, stale_code, versions
from expt.config.schema import Config
from expt.formats.sources import BuiltIn
from expt.interrupts import Abandoned, Interrupt
from expt.networks.reading import Reading
from expt.output import terminal
from expt.output.folder import RunFolder
from expt.output.tracking import Record, recording
from expt.problems.base import Reportable
from expt.solvers.driver import make_room_for_code
from expt.solvers.population import PopulationSolver
from expt.solvers.result import Origin, Result
from expt.solvers.solve import merit_order, solve
from expt.studies.account import EXPLAINING_GRACE_S, Account

Solved = tuple[Result, Any]  # with the design of its plan

MAX_SEEDS_AT_ONCE = 4
REPEAT_COLUMNS = [
    "seed",
    "feasible",
    "total_cost",
    "search_cost",
    "convergence_iteration",
    "runtime_s",
    "near_best_iteration",
    "evaluations",
]
_UNTELLING = ("hydra", "tracking", "tune", "report", "experiment")
_IN_EVERY_NAME = ("network=", "network.path", "network.case", "solver=")


def telling(overrides: list[str], groups: bool = False) -> list[str]:
    """The overrides that belong in a run's name."""
    left_out = _UNTELLING if groups else _UNTELLING + _IN_EVERY_NAME
    last = {key_of(each): each.lstrip("+") for each in overrides}
    return [each.removeprefix("solver.") for each in last.values() if not each.startswith(left_out)]


def listed_name(swept: str, experiment: str, name: str) -> str:
    """A job's name in MLflow, whose list cuts names short: so what tells it from its neighbours comes first."""
    return " ".join(filter(None, [f"{swept}:" if swept else "", experiment, name]))


@dataclass(frozen=True)
class Job:
    """A checked config with the problem that it builds."""

    config: Config
    problem: Reportable
    reading: Reading
    folder: Path | None = None
    swept: str = ""  # the values that tell it from the other jobs of its sweep
    sweep_tags: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        title = f"{self.config.network.label}: {self.config.cost.name}"
        scenario = self.config.keys.scenario
        return title if scenario is None else f"{title}, scenario {scenario}"

    @property
    def name(self) -> str:
        return " ".join([self.config.solver.name, *telling(self.config.overrides), f"on {self.config.network.label}"])

    @property
    def listed_name(self) -> str:
        experiment = self.config.keys.experiment
        return listed_name(self.swept, experiment.name if experiment else "", self.name)

    @cached_property
    def benchmark(self) -> str:
        return benchmark_of(self.config, self.problem)

    @cached_property
    def source_sha256(self) -> dict[str, str]:
        return source_sha256(self.config)

    @cached_property
    def tags(self) -> dict[str, str]:
        if not self.config.keys.tracking.enabled:
            return {}
        made_by = {f"version.{name}": number for name, number in versions().items()}
        made_by |= {f"source_sha256.{group}": digest for group, digest in self.source_sha256.items()}
        return {"benchmark": self.benchmark} | made_by

    def _solved(self, seed: int, interrupt: Interrupt, progress: Progress) -> Solved:
        keys = self.config.keys
        clock = Clock(keys.time_limit_s or math.inf, interrupt, progress, budget=keys.budget)
        network = self.config.network.label
        return solve(self.problem, self.config.solver, network, seed, keys.polish, clock, keys.near_best_percent)

    def solve(self, seed: int, interrupt: Interrupt, progress: Progress = lambda share, cost: None) -> Solved:
        with self.config.hydra.working_in(self.folder):
            return self._solved(seed, interrupt, progress)

    @property
    def threads(self) -> int:
        """How many seeds run side by side: several where all is in compiled code, and no plan depends on the clock."""
        keys = self.config.keys
        is_compiled = isinstance(self.config.solver, PopulationSolver) and not keys.polish
        is_built_in = type(self.problem).__module__.startswith("expt.")  # a user's may not be safe in threads
        has_own_place = self.config.hydra.changes_folder or self.config.hydra.environment
        if keys.budget and is_compiled and is_built_in and not (keys.time_limit_s or has_own_place):
            return min(os.cpu_count() or 1, MAX_SEEDS_AT_ONCE)
        return 1

    def each_seed(self, interrupt: Interrupt, bar: Progress) -> Generator[Callable[[], Solved], None, None]:
        """For each seed in turn, a function that gives its result. The first runs alone, and compiles for them all."""
        keys = self.config.keys
        seeds = range(keys.seed, keys.seed + keys.repeats)
        alone = seeds if self.threads == 1 else seeds[:1]
        for done, seed in enumerate(alone):
            yield partial(self.solve, seed, interrupt, partial(_show_seed, bar, done, keys.repeats))
        pool = ThreadPoolExecutor(self.threads)
        try:
            begun: deque[Future[Solved]] = deque()
            waiting = iter(seeds[len(alone) :])
            for done in range(len(alone), keys.repeats):
                for seed in islice(waiting, 2 * self.threads - len(begun)):
                    begun.append(pool.submit(self._solved, seed, interrupt, lambda share, cost: None))
                bar(done / keys.repeats, math.nan)
                yield begun.popleft().result
        finally:
            pool.shutdown(cancel_futures=True)


def _seeds(job: Job, record: Record, interrupt: Interrupt, bar: Progress) -> Solved:
    """The best of the repeats, with a table and the improvements of those that ran to their end."""
    keys = job.config.keys
    rows = []
    improvements = []
    best = None
    with closing(job.each_seed(interrupt, bar)) as each_seed:
        for seed, solved in enumerate(each_seed, keys.seed):
            name = f"seed {seed}: {job.listed_name}"
            child = recording(job.config, name, "repeat", record.key, {"seed": seed, "repeats": 1}, job.tags)
            try:
                with child if keys.repeats > 1 else nullcontext(Record()) as own:
                    result, design = solved()
                    own.take(result)
            except Abandoned:
                if best is None:
                    raise
                break
            if not result.interrupted:
                rows.append([getattr(result, column) for column in REPEAT_COLUMNS])
                improvements.append(result.tables["improvements"])
            if best is None or merit_order(result) < merit_order(best[0]):
                best = (result, design)
            if interrupt.signal:
                break
    assert best
    result, design = best
    tables = dict(result.tables)
    if keys.repeats > 1 and rows:
        tables["improvements"] = pd.concat(improvements, ignore_index=True)
        tables["repeats"] = pd.DataFrame(rows, columns=REPEAT_COLUMNS)
    return replace(result, tables=tables, interrupted=len(rows) < keys.repeats), design


def _show_seed(bar: Progress, done: int, repeats: int, share: float, cost: float) -> None:
    bar((done + share) / repeats, cost)


def _searched(job: Job, record: Record, interrupt: Interrupt, is_shown: bool) -> Result:
    """The plan, without its tables."""
    config = job.config
    sources = job.source_sha256  # before the search, during which the user may edit them
    with terminal.progress_bar("searching", job.problem.unit, is_shown) as bar:
        result, design = _seeds(job, record, interrupt, bar)
    if config.departures:
        warning = f"with {' '.join(config.departures)}, the method is not wholly as published"
        result = replace(result, warnings=[*result.warnings, warning])
    typed = [key_of(each) for each in config.overrides if not each.endswith("=null")]
    if unused := [key for key in config.replaced_by_budget if key in typed]:
        warning = f"budget takes the place of {' and '.join(unused)}; give only the one or the other"
        result = replace(result, warnings=[*result.warnings, warning])
    return replace(
        result,
        violations=result.violations + job.problem.remarks(design),
        versions=dict(versions()),
        source_sha256=sources,
        notes=([] if isinstance(config.network, BuiltIn) else job.reading.notes) + result.notes,
        warnings=[*map(str, job.reading.warnings), *stale_code(config), *result.warnings],
        folder=job.folder,
        origin=Origin(job.problem, design, job.reading.original),
    )


def run(
    job: Job,
    path: Path | None,
    interrupt: Interrupt,
    say: Callable[[str], None] | None = None,
    parent: str | None = None,
    is_in_sweep: bool = False,
) -> Result:
    """Solve, and store in `path` if there is one. With `say`, show progress and hand it the summary."""
    config = job.config
    folder = RunFolder(path, config) if path else None
    make_room_for_code()
    with recording(config, job.listed_name, "run", parent, tags=job.tags | job.sweep_tags) as record:
        result = _searched(replace(job, folder=path), record, interrupt, say is not None)
        record.take(result)
        account = Account(config, job.title, result)
        if folder is None:
            with interrupt.abandoning(EXPLAINING_GRACE_S):
                account.add_tables(interrupt)
            return account.result
        folder.record["benchmark"] = job.benchmark
        try:
            with folder.writing():
                folder.save(result)
                # A job of a sweep appears whole, as that is how a sweep that is started again knows it.
                if not (folder.replaces or is_in_sweep):
                    folder.commit()
                account.write(folder, interrupt, say is not None)
            account.result = replace(account.result, notes=account.result.notes + folder.news)
        finally:
            # Even if the disk is full, the user sees what was found.
            if say:
                say(account.summary())
        record.take(account.result)
        record.files = folder.artifacts
    return account.result


def exit_status(config: Config, result: Result) -> int:
    seeks_a_plan = config.solver.searches and config.cost.chooses
    return 3 if seeks_a_plan and not result.feasible else 0
