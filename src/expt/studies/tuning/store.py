"""The stored study: the only module that knows Optuna."""

import hashlib
import json
import os
import re
import socket
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
from filelock import FileLock
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from expt.config.composition import SUBJECT
from expt.config.moved import FORMER, as_released
from expt.config.overrides import key_of
from expt.config.schema import Config
from expt.errors import InputError, listed
from expt.output.files import claim
from expt.output.tracking import flatten
from expt.studies.tuning.space import Params, Space

STUDIES = Path("outputs/studies")
# One seed says little, so only the worst fifth is cut short; the median would drop good trials by chance.
PRUNER = optuna.pruners.PercentilePruner(80)
optuna.logging.set_verbosity(optuna.logging.ERROR)


class Trial(NamedTuple):
    number: int
    state: str  # complete or pruned
    mean_cost: float  # over the seeds that it ran; inf if any plan was infeasible
    seeds: int
    iterations: int
    params: Params


class _Lock:
    """A lock that the system frees when its holder is killed; Optuna's own stays for half a minute."""

    def __init__(self, journal: Path) -> None:
        self.lock = FileLock(f"{journal}.lock")

    def acquire(self) -> bool:
        return bool(self.lock.acquire())

    def release(self) -> None:
        self.lock.release()


def _identity(config: Config) -> dict[str, Any]:
    """All that must be the same for trials to be comparable."""
    values = config.problem_values | {key: config.values[key] for key in ("solver", "encoding", "seed")}
    values["tune"] = {key: config.values["tune"][key] for key in ("seeds", "space", "constraints")}
    # The same file may lie elsewhere on another machine.
    return flatten(as_released(values)) | {"network.path": None, "the input files": config.network.fingerprint()}


def _is_dead(worker: list[Any]) -> bool:
    if worker[:1] != [socket.gethostname()] or os.name != "posix":
        return False
    try:
        os.kill(worker[1], 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _drop_torn_line(journal: Path) -> None:
    """A kill in the middle of a write leaves part of a line, to which the next record would be joined."""
    data = journal.read_bytes() if journal.exists() else b""
    if data and not data.endswith(b"\n"):
        os.truncate(journal, data.rfind(b"\n") + 1)


def _name(config: Config, identity: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:8]
    return config.keys.tune.study or f"{config.solver.name}-{config.network.label}-{config.cost.name}-{digest}"


def _journal(name: str) -> Path:
    return claim(STUDIES, True) / (re.sub(r"[^\w.-]", "_", name) + ".journal")


def _storage(config: Config, journal: Path, lock: _Lock) -> str | optuna.storages.JournalStorage:
    _drop_torn_line(journal)
    return config.keys.tune.storage or optuna.storages.JournalStorage(JournalFileBackend(str(journal), lock))  # type: ignore[arg-type]


def _changed(stored: dict[str, Any], identity: dict[str, Any]) -> list[str]:
    before, now = FORMER | stored, FORMER | identity
    return [f"{key} was {old!s:.20} and is {now.get(key)!s:.20}" for key, old in before.items() if old != now.get(key)]


def _is_stored(config: Config) -> bool:
    identity = _identity(config)
    journal = _journal(name := _name(config, identity))
    if config.keys.tune.storage or journal.exists():
        lock = _Lock(journal)
        with lock.lock, suppress(Exception):  # there is no such study, or a fault that opening it will report
            stored = optuna.load_study(study_name=name, storage=_storage(config, journal, lock)).user_attrs["identity"]
            return not _changed(stored, identity)
    return False


def as_begun(config: Config) -> Config:
    """The config under which a stored study began, if that was before some of its keys were there."""
    typed, cost = {key_of(each).rpartition(".")[2] for each in config.overrides}, config.values["cost"]
    former = {path.removeprefix("cost."): value for path, value in FORMER.items()}
    former = {key: value for key, value in former.items() if key not in typed and cost.get(key, value) != value}
    if not former:
        return config
    begun = replace(
        config,
        cost=config.cost.model_copy(update=former),
        values=config.values | {"cost": cost | former},
        overrides=[*config.overrides, *(f"cost.{key}={json.dumps(value)}" for key, value in former.items())],
    )
    return begun if _is_stored(begun) and not _is_stored(config) else config


class Study:
    def __init__(self, config: Config, space: Space) -> None:
        self.space, self.seed, tune = space, config.keys.seed, config.keys.tune
        identity = _identity(config)
        self.name = _name(config, identity)
        journal = _journal(self.name)
        self.place = "the database of tune.storage" if tune.storage else str(journal)
        lock = _Lock(journal)
        with lock.lock:
            try:
                self._study = optuna.create_study(
                    storage=_storage(config, journal, lock), study_name=self.name, load_if_exists=True, pruner=PRUNER
                )
            except Exception as error:  # each database driver has errors of its own
                cause = str(error).splitlines()[0]
                raise InputError(
                    SUBJECT,
                    [
                        f"the study in {self.place} cannot be opened ({cause}); check tune.storage, or give "
                        "another tune.study"
                    ],
                ) from None
            self._claim(identity)
            self._queue_defaults()

    def _claim(self, identity: dict[str, Any]) -> None:
        stored = self._study.user_attrs.get("identity")
        if stored is None:
            self._study.set_user_attr("identity", identity)
        elif changed := _changed(stored, identity):
            shown = listed(changed)
            raise InputError(
                SUBJECT, [f'study "{self.name}" is of a different problem or set-up ({shown}); give another tune.study']
            )

    def _queue_defaults(self) -> None:
        for trial in self._study.get_trials(states=[TrialState.RUNNING]):
            if _is_dead(trial.user_attrs.get("worker", [])):
                self._study.tell(trial.number, state=TrialState.FAIL, skip_if_finished=True)
        if not any(trial.user_attrs.get("defaults") and trial.state != TrialState.FAIL for trial in self._study.trials):
            self._study.enqueue_trial(self.space.defaults, user_attrs={"defaults": True})

    def trials(self) -> list[Trial]:
        """The finished trials, of every worker."""
        done = self._study.get_trials(deepcopy=False, states=[TrialState.COMPLETE, TrialState.PRUNED])
        return [
            Trial(
                t.number,
                t.state.name.lower(),
                t.intermediate_values[t.last_step or 0],
                len(t.intermediate_values),
                t.user_attrs["iterations"],
                t.user_attrs["params"],
            )
            for t in done
            if t.intermediate_values
        ]

    def ask(self) -> tuple[optuna.Trial, Params]:
        trial = self._study.ask()
        trial.set_user_attr("worker", [socket.gethostname(), os.getpid()])
        # Seeded by the trial's number, so that workers never try the same points and a rerun tries the same.
        seed = int(np.random.SeedSequence([self.seed, trial.number]).generate_state(1)[0])
        params = {}
        with warnings.catch_warnings(action="ignore"):
            self._study.sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True)
            for name, each in self.space.ranges.items():
                low, high = each.low or 0, each.high or 0
                if trial.user_attrs.get("defaults") and not each.holds(self.space.defaults[name]):
                    params[name] = self.space.defaults[name]
                elif each.choices:
                    params[name] = trial.suggest_categorical(name, each.choices)
                elif self.space.is_whole(name):
                    params[name] = trial.suggest_int(name, int(low), int(high), log=each.log)
                else:
                    params[name] = trial.suggest_float(name, low, high, log=each.log)
        params = self.space.rounded(params)
        trial.set_user_attr("params", params)
        return trial, params

    def tell(self, trial: optuna.Trial, state: str, value: float | None = None) -> None:
        self._study.tell(trial, value, TrialState[state.upper()])

    def importances(self) -> dict[str, float]:
        """How much of the difference between good and poor trials each parameter explains."""
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, RuntimeError, AssertionError):
            evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.3)
            return optuna.importance.get_param_importances(self._study, evaluator=evaluator)
        return {}
