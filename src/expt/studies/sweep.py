"""A multirun or an experiment: its jobs, from their check to their record."""

import hashlib
import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from expt.config.catalogue import GROUPS
from expt.config.checks import check
from expt.config.composition import SUBJECT, Composed
from expt.config.identity import flatten
from expt.config.provenance import input_paths
from expt.config.schema import Config
from expt.config.sweeps import Sweep
from expt.errors import InputError, Message, counted, is_disk_full
from expt.interrupts import Abandoned, Interrupt
from expt.output import terminal, tracking
from expt.output.files import claim, write_json
from expt.output.folder import RunFolder
from expt.output.run_list import RunList
from expt.output.staging import StagedFolder
from expt.studies import resuming, run, summary
from expt.studies.outcome import INTERRUPTED, NOT_RUN, forget_failure, is_whole, read_outcome
from expt.studies.sweep_job import RELAY_FILE, Work
from expt.studies.sweep_results import file_names, publish


def _checked(jobs: list[Composed]) -> list[Config | None]:
    """Each job's config. A job with errors will be a marked row, unless all have errors."""
    configs: list[Config | None] = []
    errors = []
    for job in jobs:
        try:
            configs.append(check(job))
        except InputError as error:
            configs.append(None)
            errors += error.errors
    if not any(configs):
        raise InputError(SUBJECT, errors)
    if any(config and config.keys.tune.trials for config in configs):
        raise InputError(
            SUBJECT,
            [Message("tune.trials does not go with -m or experiment=", "to share a study, start its command twice")],
        )
    return configs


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
    what = repr([str(folder.resolve()), [run.telling(job.overrides, groups=True) for job in jobs]])
    sweep_id = hashlib.sha256(what.encode(errors="replace")).hexdigest()[:12]
    parameters = [f"{key}.name" if key in GROUPS else key for key in summary.swept_keys(jobs)]
    return RunList(f"sweep-{sweep_id}", {"sweep_id": sweep_id}, parameters, ["benchmark"])


def _in_one_experiment(jobs: list[Composed], configs: list[Config]) -> list[Composed]:
    """The jobs, each recorded in the same MLflow experiment. A parent and its children must be, on any networks."""
    labels = {config.network.label for config in configs}
    label = configs[0].network.label if len(labels) == 1 else "several networks"
    home = {"experiment": tracking.experiment_of(configs[0], label)}
    return [replace(job, values=job.values | {"tracking": job.values["tracking"] | home}) for job in jobs]


def _varied(jobs: list[Composed]) -> dict[str, str]:
    """The keys in which the jobs differ, each with its values joined by commas."""
    flat = [flatten(job.values) for job in jobs]
    varied = {}
    for key in flat[0]:
        values = dict.fromkeys(str(each.get(key)) for each in flat)
        if len(values) > 1:
            varied[key] = ",".join(values)
    return varied


def _launch(plan: Sweep, work: Work, left: list[int], folder: Path, go_on: str) -> None:
    try:
        plan.launch(work, left, folder)
    except Exception as error:  # a worker died; the jobs that finished are in their folders
        if is_disk_full(error):
            error.add_note(go_on)
            raise
        terminal.warn(f"the launcher stopped early: {(str(error) or repr(error)).splitlines()[0]}")


def _record_status(status: int, interrupt: Interrupt) -> str:
    """MLflow's word for how the sweep ended."""
    if interrupt.signal:
        return "KILLED"
    return "FAILED" if status in (1, 2) else "FINISHED"


def sweep(
    plan: Sweep, typed: list[str], flags: list[str], interrupt: Interrupt, advise: Callable[[list[Composed]], None]
) -> tuple[int, Path]:
    """Run every job, and return the exit status and the folder.

    `flags` are those that say where the configs are. `advise` is given the jobs that had bad input.
    """
    with interrupt.abandoning():
        configs = _checked(plan.jobs)
        first = next(config for config in configs if config)
        folder = claim(plan.folder, plan.folder_is_chosen)
        inputs = [path for config in configs if config for path in input_paths(config)]
        files = StagedFolder(folder, file_names(first), inputs, typed)
        resuming.refuse_a_clash(folder)
        left = _left_to_run(plan.jobs, configs, folder)
    write_json(folder / resuming.NOTE, resuming.note_of([*flags, *typed], [job.folder for job in plan.jobs], folder))
    (folder / RELAY_FILE).unlink(missing_ok=True)
    interrupt.relay = folder / RELAY_FILE
    key = shlex.quote(f"hydra.sweep.dir={folder}")
    go_on = f"To keep the finished jobs and run the rest, type the same command with {key}, or:\n"
    go_on += shlex.join(["expt", "--resume", str(folder)])

    jobs = _in_one_experiment(plan.jobs, [config for config in configs if config])
    head = check(jobs[configs.index(first)])
    experiment = first.keys.experiment
    title = experiment.title if experiment else " ".join(["sweep", *run.telling(typed, groups=True)])
    run_list = _run_list(plan.jobs, folder)
    with tracking.recording(head, experiment.name if experiment else title, "sweep", params=_varied(jobs)) as record:
        parent, warnings = (record.key, []) if plan.is_local else tracking.flush(record.key)
        for message in warnings:
            terminal.warn(message)
        run_list.save(head, record)
        work = Work(
            jobs,
            summary.swept_values(plan.jobs),
            folder.absolute(),
            parent,
            head.keys.tracking,
            dict(run_list.tags),
            interrupt if plan.is_local else None,
        )
        _launch(plan, work, left, folder, go_on)
        outcomes = [
            read_outcome(job, config, folder / job.folder) for job, config in zip(plan.jobs, configs, strict=True)
        ]
        publish(first, title, outcomes, files, interrupt)
        record.files = files.artifacts
        status = min((job.status for job in outcomes if job.status), default=0)
        record.metrics = {
            "jobs": len(outcomes),
            "failed_jobs": sum(job.has_failed or job.status == 3 for job in outcomes),
        }
        record.status = _record_status(status, interrupt)
    for line in run_list.directions(head, record, interrupt):
        print(line)
    interrupt.relay.unlink(missing_ok=True)
    if any(job.error in (NOT_RUN, INTERRUPTED) for job in outcomes):
        print(go_on)
    if not interrupt.signal:
        with suppress(Abandoned), interrupt.abandoning():
            advise([job.composed for job in outcomes if job.status == 2])
    return status, folder
