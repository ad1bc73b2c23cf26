"""One run: its seeds, its folder, its report and its MLflow record."""

import math
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from expt.config.overrides import key_of
from expt.config.retyping import command_with
from expt.config.schema import Config
from expt.formats.sources import BuiltIn
from expt.networks.reading import Reading
from expt.output import terminal
from expt.output.exports import write_exports
from expt.output.folder import RunFolder
from expt.output.tracking import Record, recording
from expt.problems.interface import Reportable
from expt.solvers.result import Origin, Result
from expt.solvers.solve import solve, standing_order
from expt.studies.baseline import against_baseline
from expt.studies.papers.published import comparisons
from expt.watch import Interrupt, Progress, Watch

REPEAT_COLUMNS = ["seed", "feasible", "total_cost", "search_cost", "convergence_iteration", "runtime_s"]
NO_SCENARIO = "The number to place is a default: set it with scenario=, or compare some with -m scenario=1,2,3,4"
_UNTELLING = ("hydra", "tracking", "tune", "report", "experiment")
_IN_EVERY_NAME = ("network=", "network.path", "network.case", "solver=")


def telling(overrides: list[str], groups: bool = False) -> list[str]:
    """The overrides that belong in a run's name."""
    left_out = _UNTELLING if groups else _UNTELLING + _IN_EVERY_NAME
    last = {key_of(each): each.lstrip("+") for each in overrides}
    return [each.removeprefix("solver.") for each in last.values() if not each.startswith(left_out)]


@dataclass(frozen=True)
class Job:
    config: Config
    problem: Reportable
    reading: Reading
    folder: Path | None = None

    @property
    def title(self) -> str:
        scenario = self.config.keys.scenario
        return f"{self.config.network.label}: {self.config.cost.name}" + (
            "" if scenario is None else f", scenario {scenario}"
        )

    @property
    def name(self) -> str:
        """Its name in MLflow, whose list cuts names short: so the solver and what was set come first."""
        return " ".join([self.config.solver.name, *telling(self.config.overrides), f"on {self.config.network.label}"])

    def solve(
        self, seed: int, interrupt: Interrupt, progress: Progress = lambda share, cost: None
    ) -> tuple[Result, Any]:
        keys = self.config.keys
        watch = Watch(keys.time_limit_s or math.inf, interrupt, progress)
        with self.config.hydra.working_in(self.folder):
            return solve(self.problem, self.config.solver, self.config.network.label, seed, keys.polish, watch)


def _seeds(job: Job, record: Record, interrupt: Interrupt, bar: Progress) -> tuple[Result, Any]:
    """The best of the repeats, with a table of them all."""
    keys, rows, best = job.config.keys, [], None
    for index, seed in enumerate(range(keys.seed, keys.seed + keys.repeats)):
        child = recording(job.config, f"seed {seed}: {job.name}", "repeat", record.key, {"seed": seed, "repeats": 1})
        with child if keys.repeats > 1 else nullcontext(Record()) as own:
            found = job.solve(seed, interrupt, lambda share, cost, done=index: bar((done + share) / keys.repeats, cost))  # type: ignore[misc]
            own.take(found[0])
        rows.append([getattr(found[0], column) for column in REPEAT_COLUMNS])
        if best is None or standing_order(found[0]) < standing_order(best[0]):
            best = found
        if interrupt.signal:
            break
    assert best
    result, design = best
    repeats = {"repeats": pd.DataFrame(rows, columns=REPEAT_COLUMNS)} if keys.repeats > 1 else {}
    return replace(result, tables=result.tables | repeats, interrupted=bool(interrupt.signal)), design


def run(
    job: Job,
    path: Path | None,
    interrupt: Interrupt,
    say: Callable[[str], None] | None = None,
    parent: str | None = None,
) -> Result:
    """Solve, and store in `path` if there is one. With `say`, show progress and hand it the summary."""
    config, problem = job.config, job.problem
    folder = RunFolder(path, config) if path else None
    with recording(config, job.name, "run", parent) as record:
        bars = terminal.progress_bar("searching", problem.unit, shown=say is not None)
        with bars as bar, ThreadPoolExecutor(1) as meanwhile:
            if folder and config.keys.report and "jax" in sys.modules:  # whose searches leave Python idle
                meanwhile.submit(import_module, "matplotlib.figure")
            result, design = _seeds(replace(job, folder=path), record, interrupt, bar)
        savings, baseline = against_baseline(config, problem, result, interrupt)
        result = replace(
            result,
            tables=problem.tables(design) | baseline | result.tables,
            notes=([] if isinstance(config.network, BuiltIn) else job.reading.notes) + result.notes,
            warnings=job.reading.warnings + result.warnings,
            folder=path,
            origin=Origin(problem, design, job.reading.original),
        )
        record.take(result)
        if folder is None:
            return result
        beside = savings + comparisons(config, problem, result) + config.cost.assumptions()
        if config.cost.takes_scenario and config.keys.scenario is None and config.solver.searches:
            beside.append(NO_SCENARIO)
        cures = {str(cure): command_with(config, cure.keys) for cure in problem.cures(design)}
        try:
            folder.save(result)
            alone = not config.keys.experiment  # an experiment has one report for all its jobs
            if alone:
                beside += write_exports(folder, job.title, problem, design, result)
            if alone and config.keys.report:
                from expt.output.report import write_report

                write_report(folder, job.title, problem, design, result, beside, cures)
            folder.seal()
        finally:
            # Even if the disk is full, the user sees what was found.
            if say:
                say(
                    terminal.summary(job.title, result, problem.actions(design), beside, problem.headings.broken, cures)
                )
        record.files = [folder.path / name for name in ["result.json", "run.json", *folder.files]]
    return result


def exit_status(config: Config, result: Result) -> int:
    return 0 if result.feasible or not (config.solver.searches and config.cost.chooses) else 3
