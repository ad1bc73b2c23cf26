"""A multirun or an experiment: its jobs, its table and its report."""

import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from expt.config.checks import check
from expt.config.composition import SUBJECT, Composed
from expt.config.identity import flatten
from expt.config.posing import pose
from expt.config.schema import Config
from expt.config.sweeps import Sweep
from expt.errors import InputError, counted
from expt.output import terminal, tracking
from expt.output.canvas import styled
from expt.output.files import FileList, claim, write_csv
from expt.output.page import Page, Section, slug, write_page
from expt.output.wording import verdict
from expt.studies import run, summary, sweep_report
from expt.studies.outcome import ERROR_FILE, Finished, Outcome, note_failure, read_outcome
from expt.studies.papers.published import agreement, comparisons
from expt.watch import Interrupt

RELAY_FILE = ".interrupted"


@dataclass(frozen=True)
class _Work:
    """Runs one job by its number, in this process or in a worker. A failure is left in the job's folder."""

    jobs: list[Composed]
    folder: Path
    parent: str | None
    interrupt: Interrupt | None  # None in a worker, which has to catch its own

    def __call__(self, number: int) -> None:
        composed, folder = self.jobs[number], self.folder / self.jobs[number].folder
        own = Interrupt(self.folder / RELAY_FILE)
        with nullcontext(self.interrupt) if self.interrupt else own.catching() as interrupt:
            if interrupt.signal:
                return
            try:
                config = check(composed)
                if self.parent is None:  # MLflow has failed, and the user has been told once
                    off = config.keys.tracking.model_copy(update={"enabled": False})
                    config = replace(config, keys=config.keys.model_copy(update={"tracking": off}))
                job = run.Job(config, *pose(config))
                news = f"{job.name}: {verdict(run.run(job, claim(folder, True), interrupt, parent=self.parent))}"
            except Exception as error:  # one failed job does not stop the others
                news = f"failed: {error.account if isinstance(error, InputError) else error}"
                with suppress(OSError):
                    note_failure(folder, error, "" if isinstance(error, InputError) else traceback.format_exc())
            print(f"[{number + 1}/{len(self.jobs)}] {news}", flush=True)
            if not self.interrupt:
                tracking.flush()


def _checked(jobs: list[Composed]) -> list[Config | None]:
    """Each job's config. A faulty job will be a marked row, unless all are faulty."""
    configs: list[Config | None] = []
    faults = []
    for job in jobs:
        try:
            configs.append(check(job))
        except InputError as error:
            configs.append(None)
            faults += error.faults
    if not any(configs):
        raise InputError(SUBJECT, faults)
    if any(config and config.keys.tune.trials for config in configs):
        raise InputError(
            SUBJECT, ["tune.trials does not go with -m or experiment=; to share a study, start its command twice"]
        )
    return configs


def _answer(config: Config, rows: list[summary.Row], finished: list[Finished]) -> list[str]:
    if len(finished) == 1:
        [job] = finished
        return [verdict(job.result), *comparisons(job.config, job.problem, job.result)]
    return summary.cheapest_count(rows) or ([] if config.keys.experiment else summary.leader(rows))


def _publish(config: Config, title: str, outcomes: list[Outcome], folder: Path) -> list[Path]:
    """Write and print the tables, and return the files."""
    rows, files = summary.rows_of(outcomes), FileList(folder)
    write_csv(files.file("summary.csv"), summary.table(rows))
    finished = [job for job in outcomes if isinstance(job, Finished)]
    failed = f", of which {len(outcomes) - len(finished)} failed" if len(finished) < len(outcomes) else ""
    counts = f"{counted(sum(len(row.runs) for row in rows), 'run')} in {counted(len(outcomes), 'job')}{failed}"
    answer, *lead = [*_answer(config, rows, finished), counts]
    with styled():
        paper: list[Section] = []
        if config.keys.experiment and finished:
            with suppress(ModuleNotFoundError):  # an experiment of the user's own has only the summary
                paper = import_module(f"expt.studies.papers.{config.keys.experiment.name}").sections(finished)
        for section in paper:
            section.text.extend(line for each in section.tables.items() for line in agreement(*each))
        tables = {caption: table for section in paper for caption, table in section.tables.items()}
        for caption, table in tables.items():
            write_csv(files.file(f"{slug(caption.partition(':')[0])}.csv"), table)
        if config.keys.report:
            page = Page(title, answer, [f"{line}." for line in lead], paper + sweep_report.sections(rows))
            write_page(page, files.file)
    for section in paper or [Section("", tables={title: sweep_report.shown_table(rows)})]:
        for caption, table in section.tables.items():
            print(f"\n{caption}\n{terminal.table_start(table)}")
        for line in section.text:
            print(line)
    if not paper and any(row.verdict for row in rows):
        print(sweep_report.RANK_TEST)
    print("", answer, *lead, terminal.whereabouts(folder), sep="\n")
    for message in dict.fromkeys(message for job in finished for message in job.result.warnings):
        terminal.warn(message)
    return files


def sweep(
    plan: Sweep, typed: list[str], interrupt: Interrupt, advise: Callable[[list[Composed]], None]
) -> tuple[int, Path]:
    """Run every job, and return the exit status and the folder. `advise` is given the jobs that had bad input."""
    configs = _checked(plan.jobs)
    first = next(config for config in configs if config)
    folder = claim(plan.folder, plan.folder_is_chosen)
    interrupt.relay = folder / RELAY_FILE
    stale = [folder / job.folder / name for job in plan.jobs for name in ("result.json", ERROR_FILE)]
    for path in [interrupt.relay, folder / "summary.csv", folder / "report.html", *stale]:
        path.unlink(missing_ok=True)

    # A parent and its children must be in one MLflow experiment, though the networks may differ.
    labels = dict.fromkeys(config.network.label for config in configs if config)
    home = tracking.experiment_of(first, first.network.label if len(labels) == 1 else "several networks")
    jobs = [
        replace(job, values=job.values | {"tracking": job.values["tracking"] | {"experiment": home}})
        for job in plan.jobs
    ]
    head = check(jobs[configs.index(first)])
    experiment = first.keys.experiment
    title = experiment.title if experiment else " ".join(["sweep", *run.telling(typed, groups=True)])
    flat = [flatten(job.values) for job in jobs]
    varied = {key: ",".join(dict.fromkeys(str(each.get(key)) for each in flat)) for key in flat[0]}
    varied = {key: values for key, values in varied.items() if values != str(flat[0][key])}
    with tracking.recording(head, experiment.name if experiment else title, "sweep", params=varied) as record:
        parent, warnings = (record.key, []) if plan.is_local else tracking.flush(record.key)
        for message in warnings:
            terminal.warn(message)
        try:
            plan.launch(_Work(jobs, folder.absolute(), parent, interrupt if plan.is_local else None), folder)
        except Exception as error:  # a worker died; the jobs that finished are in their folders
            terminal.warn(f"the launcher stopped early: {(str(error) or repr(error)).splitlines()[0]}")
        outcomes = [
            read_outcome(job, config, folder / job.folder) for job, config in zip(plan.jobs, configs, strict=True)
        ]
        record.files = _publish(first, title, outcomes, folder)
        status = min((job.status for job in outcomes if job.status), default=0)
        record.metrics = {"jobs": len(outcomes), "failed_jobs": sum(bool(job.status) for job in outcomes)}
        record.status = "KILLED" if interrupt.signal else "FAILED" if status in (1, 2) else "FINISHED"
    interrupt.relay.unlink(missing_ok=True)
    if not interrupt.signal:
        advise([job.composed for job in outcomes if job.status == 2])
    return status, folder
