"""One job of a sweep, in this process or in a launcher's worker."""

import traceback
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from expt.config.building import build
from expt.config.checks import check
from expt.config.composition import Composed
from expt.config.identity import flatten
from expt.config.schema import Tracking
from expt.errors import InputError, is_disk_full
from expt.interrupts import Abandoned, Interrupt
from expt.output import tracking
from expt.output.files import claimed
from expt.output.streams import lasting_streams
from expt.output.wording import verdict
from expt.studies import run
from expt.studies.outcome import INTERRUPTED, note_failure

RELAY_FILE = ".interrupted"
REPLACED = "replaced the earlier result of that job"


@dataclass(frozen=True)
class Work:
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
                news = f"failed: {error.listing if isinstance(error, InputError) else error}"
                with suppress(OSError):
                    note_failure(folder, error, "" if isinstance(error, InputError) else traceback.format_exc())
            print(f"[{number + 1}/{len(self.jobs)}] {news}", flush=True)
            if not self.interrupt:
                tracking.flush_in_time(interrupt)

    def _built(self, number: int) -> run.Job:
        composed = self.jobs[number]
        try:
            config = check(composed)
            if self.parent is None:  # MLflow has failed, and the user has been told once
                off = config.keys.tracking.model_copy(update={"enabled": False})
                config = replace(config, keys=config.keys.model_copy(update={"tracking": off}))
            return run.Job(config, *build(config), swept=self.swept[number], sweep_tags=self.tags)
        except Exception as error:
            if self.parent is not None:
                experiment = flatten(composed.values).get("experiment.name", "")
                keys = " ".join(run.telling(composed.overrides, groups=True))
                name = run.listed_name(self.swept[number], experiment, keys)
                tracking.record_refusal(self.store, name, self.parent, composed.values, self.tags, str(error))
            raise

    def _run(self, number: int, folder: Path, interrupt: Interrupt) -> str:
        with interrupt.abandoning():
            job = self._built(number)
        had_result = (folder / "result.json").exists()
        with claimed(folder, True):
            result = run.run(job, folder, interrupt, parent=self.parent, is_in_sweep=True)
        remarks = [INTERRUPTED] if result.interrupted else []
        remarks += [REPLACED] if had_result else []
        return f"{job.name}: {verdict(result)}" + "".join(f" ({each})" for each in remarks)
