"""A multirun or an experiment: its jobs, its table and its report."""

import hashlib
import shlex
import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from expt.config.catalogue import GROUPS
from expt.config.checks import check
from expt.config.composition import SUBJECT, Composed
from expt.config.identity import flatten
from expt.config.posing import pose
from expt.config.provenance import input_paths
from expt.config.schema import Config, Tracking
from expt.config.sweeps import Sweep
from expt.errors import InputError, counted, is_disk_full
from expt.interrupts import Abandoned, Interrupt
from expt.output import terminal, tracking
from expt.output.canvas import styled
from expt.output.files import claim, claimed, write_csv
from expt.output.folder import RunFolder
from expt.output.page import Page, Section, slug, write_page
from expt.output.run_list import RunList
from expt.output.staging import StagedFolder
from expt.output.streams import lasting_streams
from expt.output.wording import verdict
from expt.studies import run, summary, sweep_report
from expt.studies.account import EXPLAINING_GRACE_S
from expt.studies.outcome import (
    INTERRUPTED,
    NOT_RUN,
    Finished,
    Outcome,
    forget_failure,
    is_whole,
    note_failure,
    read_outcome,
)
from expt.studies.papers.forms import by_form
from expt.studies.papers.published import agreement, comparisons

RELAY_FILE = ".interrupted"
REPLACED = "replaced the earlier result of that job"
REPORT = [r"report\.html", r"((spread|convergence)(_\d+)?|cost_against_the_number_of_\w+)\.png"]
PAPERS_TABLES = r"tables?_\w+\.csv"
PAPERS_FIGURES = r"(figure_\d|scenario_\d|our_best_plan)\w*\.png"


@dataclass(frozen=True)
class _Work:
    """Runs one job by its number, in this process or in a worker. A failure is left in the job's folder."""

    jobs: list[Composed]
    swept: list[str]  # what tells each job from the others
    folder: Path
    parent: str | None
    store: Tracking
    tags: dict[str, str]  # by which its runs are found in MLflow
    interrupt: Interrupt | None  # None in a worker, which has to catch its own

    def __call__(self, number: int) -> None:
        own = Interrupt(self.folder / RELAY_FILE)
        with nullcontext(self.interrupt) if self.interrupt else own.catching() as interrupt, lasting_streams():
            if interrupt.signal:
                return
            folder = self.folder / self.jobs[number].folder
            try:
                news = self._run(number, folder, interrupt)
            except Abandoned:
                news = "interrupted before it had a plan"
            except Exception as error:  # one failed job does not stop the others
                if is_disk_full(error):  # but this would fail them all
                    raise
                news = f"failed: {error.account if isinstance(error, InputError) else error}"
                with suppress(OSError):
                    note_failure(folder, error, "" if isinstance(error, InputError) else traceback.format_exc())
            print(f"[{number + 1}/{len(self.jobs)}] {news}", flush=True)
            if not self.interrupt:
                tracking.flush_in_time(interrupt)

    def _posed(self, number: int) -> run.Job:
        composed = self.jobs[number]
        try:
            config = check(composed)
            if self.parent is None:  # MLflow has failed, and the user has been told once
                off = config.keys.tracking.model_copy(update={"enabled": False})
                config = replace(config, keys=config.keys.model_copy(update={"tracking": off}))
            return run.Job(config, *pose(config), swept=self.swept[number], sweep_tags=self.tags)
        except Exception as error:
            if self.parent is not None:
                experiment = flatten(composed.values).get("experiment.name", "")
                keys = " ".join(run.telling(composed.overrides, groups=True))
                name = run.listed_name(self.swept[number], experiment, keys)
                tracking.record_refusal(self.store, name, self.parent, composed.values, self.tags, str(error))
            raise

    def _run(self, number: int, folder: Path, interrupt: Interrupt) -> str:
        with interrupt.abandoning():
            job = self._posed(number)
        had_result = (folder / "result.json").exists()
        with claimed(folder, True):
            result = run.run(job, folder, interrupt, parent=self.parent, is_in_sweep=True)
        remarks = [INTERRUPTED] if result.interrupted else []
        remarks += [REPLACED] if had_result else []
        return f"{job.name}: {verdict(result)}" + "".join(f" ({each})" for each in remarks)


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
    # An experiment of one case has it in both forms of the method, and answers with ours.
    alone = finished if len(finished) == 1 or not config.keys.experiment else by_form(finished)[0]
    if len(alone) == 1:
        [job] = alone
        return [verdict(job.result), *comparisons(job.config, job.problem, job.result)]
    return summary.cheapest_count(rows) or ([] if config.keys.experiment else summary.leader(rows))


def _counts(rows: list[summary.Row], outcomes: list[Outcome]) -> str:
    text = f"{counted(sum(len(row.runs) for row in rows), 'run')} in {counted(len(outcomes), 'job')}"
    unfinished = {
        "failed": sum(job.has_failed for job in outcomes),
        "interrupted": sum(job.error == INTERRUPTED for job in outcomes),
        "not run": sum(job.error == NOT_RUN for job in outcomes),
    }
    parts = [f"{count} {what}" for what, count in unfinished.items() if count]
    return f"{text}, of which {', '.join(parts)}" if parts else text


def _write_tables_and_report(
    config: Config, page: Page, rows: list[summary.Row], finished: list[Finished], files: StagedFolder
) -> list[Section]:
    """`page` has no sections yet. Returns those of the paper, if it is a paper's experiment."""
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
            write_page(replace(page, sections=paper + sweep_report.sections(rows)), files.file)
    return paper


def _print(section: Section) -> None:
    for caption, table in section.tables.items():
        print(f"\n{caption}\n{terminal.table_start(table)}")
    for line in section.text:
        print(line)


def _publish(config: Config, title: str, outcomes: list[Outcome], files: StagedFolder, interrupt: Interrupt) -> None:
    """Write and print the tables."""
    rows = summary.rows_of(outcomes)
    finished = [job for job in outcomes if isinstance(job, Finished)]
    answer, *lead = [*_answer(config, rows, finished), _counts(rows, outcomes)]
    paper: list[Section] = []
    with files.writing():
        write_csv(files.file("summary.csv"), summary.table(rows))
        with suppress(Abandoned), interrupt.abandoning(EXPLAINING_GRACE_S + 2):
            page = Page(title, answer, [f"{line}." for line in lead], [])
            paper = _write_tables_and_report(config, page, rows, finished, files)
    for section in paper or [Section("", tables={title: sweep_report.shown_table(rows)})]:
        if not (section.folded or section.items):
            _print(section)
    if not paper and any(row.verdict for row in rows):
        print(sweep_report.RANK_TEST)
    print("", answer, *lead, *files.news, terminal.whereabouts(files.path), sep="\n")
    for message in dict.fromkeys(message for job in finished for message in job.result.warnings):
        terminal.warn(message)


def _names(config: Config) -> list[str]:
    """Patterns of the files that the sweep writes beside its jobs' folders."""
    names = [r"summary\.csv"]
    if config.keys.report:
        names += REPORT
    if config.keys.experiment:
        names += [PAPERS_TABLES, PAPERS_FIGURES]
    return names


def _left_to_run(jobs: list[Composed], configs: list[Config | None], folder: Path) -> list[int]:
    """The numbers of the jobs that the folder does not hold yet. A clash in any of their folders is refused now."""
    left = []
    for number, (job, config) in enumerate(zip(jobs, configs, strict=True)):
        place = folder / job.folder
        forget_failure(place)
        if not is_whole(read_outcome(job, config, place), place):
            left.append(number)
            if config and place.exists():
                RunFolder(place, config)
    if len(left) < len(jobs):
        print(f"{folder} has {len(jobs) - len(left):,} of the {counted(len(jobs), 'job')} finished, and they are kept")
    return left


def _run_list(jobs: list[Composed], folder: Path) -> RunList:
    """The same jobs in the same folder make the same list, so one that is started again still shows those it kept."""
    what = repr([str(folder.resolve()), [job.overrides for job in jobs]])
    sweep_id = hashlib.sha256(what.encode(errors="replace")).hexdigest()[:12]
    parameters = [f"{key}.name" if key in GROUPS else key for key in summary.swept_keys(jobs)]
    return RunList(f"sweep-{sweep_id}", {"sweep_id": sweep_id}, parameters, ["benchmark"])


def sweep(
    plan: Sweep, typed: list[str], interrupt: Interrupt, advise: Callable[[list[Composed]], None]
) -> tuple[int, Path]:
    """Run every job, and return the exit status and the folder. `advise` is given the jobs that had bad input."""
    with interrupt.abandoning():
        configs = _checked(plan.jobs)
        first = next(config for config in configs if config)
        folder = claim(plan.folder, plan.folder_is_chosen)
        inputs = [path for config in configs if config for path in input_paths(config)]
        files = StagedFolder(folder, _names(first), inputs, typed)
        left = _left_to_run(plan.jobs, configs, folder)
    (folder / RELAY_FILE).unlink(missing_ok=True)
    interrupt.relay = folder / RELAY_FILE
    key = shlex.quote(f"hydra.sweep.dir={folder}")
    go_on = f"To keep the finished jobs and run the rest, type the same command with {key}"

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
    run_list = _run_list(plan.jobs, folder)
    with tracking.recording(head, experiment.name if experiment else title, "sweep", params=varied) as record:
        parent, warnings = (record.key, []) if plan.is_local else tracking.flush(record.key)
        for message in warnings:
            terminal.warn(message)
        run_list.save(head, record)
        work = _Work(
            jobs,
            summary.swept_values(plan.jobs),
            folder.absolute(),
            parent,
            head.keys.tracking,
            dict(run_list.tags),
            interrupt if plan.is_local else None,
        )
        try:
            plan.launch(work, left, folder)
        except Exception as error:  # a worker died; the jobs that finished are in their folders
            if is_disk_full(error):
                error.add_note(go_on)
                raise
            terminal.warn(f"the launcher stopped early: {(str(error) or repr(error)).splitlines()[0]}")
        outcomes = [
            read_outcome(job, config, folder / job.folder) for job, config in zip(plan.jobs, configs, strict=True)
        ]
        _publish(first, title, outcomes, files, interrupt)
        record.files = files.artifacts
        status = min((job.status for job in outcomes if job.status), default=0)
        record.metrics = {
            "jobs": len(outcomes),
            "failed_jobs": sum(job.has_failed or job.status == 3 for job in outcomes),
        }
        record.status = "KILLED" if interrupt.signal else "FAILED" if status in (1, 2) else "FINISHED"
    for line in run_list.directions(head, record, interrupt):
        print(line)
    interrupt.relay.unlink(missing_ok=True)
    if any(job.error in (NOT_RUN, INTERRUPTED) for job in outcomes):
        print(go_on)
    if not interrupt.signal:
        with suppress(Abandoned), interrupt.abandoning():
            advise([job.composed for job in outcomes if job.status == 2])
    return status, folder
