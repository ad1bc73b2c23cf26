"""The jobs of a multirun or an experiment, and Hydra's launchers to run them."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

from expt.config.composition import HYDRA_ERRORS, SUBJECT, Composed, Composer, hydra_error
from expt.config.hydra_private import BasicSweeper, Callbacks
from expt.config.import_folders import importable
from expt.config.overrides import key_of, quoted
from expt.errors import InputError, Message, refuse

MAX_JOBS = 10_000


@dataclass(frozen=True)
class _Task:
    """What a launcher sends to a worker."""

    work: Callable[[int], None]
    numbers: list[int]  # of the jobs that are launched, in the whole sweep
    import_folders: list[Path]

    def __call__(self, _config: DictConfig) -> None:
        importable(self.import_folders)
        self.work(self.numbers[HydraConfig.get().job.num])


def _folder(master: DictConfig, key: str) -> Path:
    try:
        return Path(str(OmegaConf.select(master, key))).expanduser()
    except HYDRA_ERRORS as error:
        what = f"{key} cannot be resolved ({hydra_error(error).what})"
        raise InputError(SUBJECT, [Message(what, "refer only to keys that are the same for every job")]) from None


class Sweep:
    """The jobs that a command with -m or experiment= makes, each composed."""

    def __init__(self, composer: Composer, typed: Sequence[str]) -> None:
        self._composer = composer
        overrides, errors = composer.translate(typed, multirun=True)
        refuse(SUBJECT, errors)
        master = composer.load(overrides, RunMode.MULTIRUN)
        self._master = master
        HydraConfig.instance().set_config(master)
        chosen = [key for key in ("hydra.sweep.dir", "hydra.run.dir") if key in map(key_of, typed)]
        self.folder = _folder(master, chosen[0] if chosen else "hydra.sweep.dir")
        self.folder_is_chosen = bool(chosen)
        self.is_local = master.hydra.runtime.choices["hydra/launcher"] == "basic"

        own = [each for each in overrides if not key_of(each).startswith("hydra") or "searchpath" in each]
        declared = [f"{key}={values}" for key, values in (master.hydra.sweeper.get("params") or {}).items()]
        cases = OmegaConf.select(master, "experiment.cases") or [""]
        lines = [line for case in cases for line in self._combinations([*declared, *shlex.split(case)], own)]
        self._lines = [list(line) for line in dict.fromkeys(lines)]
        if len(self._lines) > MAX_JOBS:
            raise InputError(
                SUBJECT, [Message(f"it makes {len(self._lines):,} jobs", f"sweep at most {MAX_JOBS:,} at a time")]
            )
        shared = [each for each in overrides if each not in own and "launcher" not in key_of(each)]
        self.jobs: list[Composed] = [
            composer.composed(line + shared, [], line, job) for job, line in enumerate(self._lines)
        ]
        if len({job.folder for job in self.jobs}) < len(self.jobs):
            raise InputError(
                SUBJECT, [Message("hydra.sweep.subdir gives two jobs one folder", "put ${hydra.job.num} in it")]
            )

    def _combinations(self, declared: list[str], own: list[str]) -> list[tuple[str, ...]]:
        given, errors = self._composer.translate(declared, multirun=True)
        refuse("the experiment", errors)
        line = [each for each in given if key_of(each) not in map(key_of, own)] + own
        try:
            parsed = OverridesParser.create(self._composer.loader).parse_overrides(line)
            return [tuple(job) for job in BasicSweeper.split_arguments(parsed, None)[0]]
        except HydraException as error:
            raise InputError(SUBJECT, [Message(str(error), "give a list such as 1,2,3 or range(1,4)")]) from None

    def launch(self, work: Callable[[int], None], numbers: list[int], folder: Path) -> None:
        """Call `work` with the number of each of these jobs, here or on the launcher's workers."""
        if self.is_local or not numbers:
            for job in numbers:
                work(job)
            return
        master = self._master
        OmegaConf.set_readonly(master.hydra, None)
        master.hydra.sweep.dir = str(folder.absolute())
        # Each job makes its own folder and enters it, as it does without a launcher.
        left_to_jobs = ["hydra.sweep.subdir=.", "hydra.output_subdir=null", "hydra.job.chdir=false"]
        master.hydra.overrides.hydra.extend([f"hydra.sweep.dir={quoted(str(folder.absolute()))}", *left_to_jobs])
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(self._composer.loader, Callbacks(master)),
            task_function=_Task(work, numbers, self._composer.import_folders),
            config=master,
        )
        launcher.launch([self._lines[job] for job in numbers], initial_job_idx=0)
