"""The stored study: its trials, and whether it is the study that a config asks for."""

import hashlib
import json
import math
import os
import socket
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import optuna
from filelock import FileLock, Timeout
from optuna.trial import TrialState

from expt.config.composition import SUBJECT
from expt.config.identity import STUDY, Identity, differences, in_words
from expt.config.overrides import key_of
from expt.config.schema import Config
from expt.config.upgrade import STEPS
from expt.errors import InputError, Message, driver_hint, is_disk_full, listed
from expt.interrupts import Interrupt
from expt.shipped import VERSION
from expt.studies.tuning.space import Params, Space
from expt.studies.tuning.storage import Database, Lock, journal_of, opened

Rows = list[dict[str, float]]
# One seed says little, so only the worst fifth is cut short; the median would drop good trials by chance.
PRUNER = optuna.pruners.PercentilePruner(80)
SAME_COST = 1e-6  # relative
optuna.logging.set_verbosity(optuna.logging.ERROR)


class Trial(NamedTuple):
    number: int
    state: str  # complete or pruned
    mean_cost: float  # over the seeds that it ran; inf if any plan was infeasible
    seeds: int
    iterations: int
    params: Params


def _is_dead(worker: list[Any]) -> bool:
    if worker[:1] != [socket.gethostname()] or os.name != "posix":
        return False
    try:
        os.kill(worker[1], 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _name(config: Config) -> str:
    digest = hashlib.sha256(json.dumps(config.identity(STUDY), sort_keys=True).encode()).hexdigest()[:8]
    return config.keys.tune.study or f"{config.solver.name}-{config.network.label}-{config.cost.name}-{digest}"


def _is_stored(config: Config) -> bool:
    name = _name(config)
    journal = journal_of(name)
    if config.keys.tune.storage or journal.exists():
        lock = Lock(journal)
        with lock.lock, suppress(Exception):  # there is no such study, or an error that opening it will report
            stored = optuna.load_study(
                study_name=name, storage=opened(config.keys.tune.storage, journal, lock)
            ).user_attrs["identity"]
            return not differences(stored, config.identity(STUDY))
    return False


def _with_cost_keys(config: Config, keys: dict[str, Any]) -> Config:
    return replace(
        config,
        cost=config.cost.model_copy(update=keys),
        values=config.values | {"cost": config.values["cost"] | keys},
        overrides=[*config.overrides, *(f"cost.{key}={json.dumps(value)}" for key, value in keys.items())],
    )


def as_begun(config: Config) -> Config:
    """The config under which a stored study began, if that was before some of its cost's keys were there."""
    typed = {key_of(each).rpartition(".")[2] for each in config.overrides}
    identity = config.identity(STUDY)
    former: dict[str, Any] = {}
    for step in reversed(STEPS):
        for added in step.added_to(config.values):
            if added.group == "cost" and added.key not in typed and config.values["cost"][added.key] != added.value:
                former[added.key] = added.value
        for changed in step.defaults:
            if (
                changed.applies_to(config.values)
                and changed.key not in typed
                and identity[f"cost.{changed.key}"] is None
            ):
                former[changed.key] = changed.value
        if former and _is_stored(begun := _with_cost_keys(config, former)) and not _is_stored(config):
            return begun
    return config


class Study:
    def __init__(self, config: Config, space: Space, name: str = "") -> None:
        self.config = config
        self.space = space
        self.seed = config.keys.seed
        self.name = name or _name(config)
        tune = config.keys.tune
        journal = journal_of(self.name)
        self.place = "the database of tune.storage" if tune.storage else str(journal)
        lock = Lock(journal)
        self._validating = FileLock(f"{journal}.validating")
        with lock.lock:
            try:
                storage = opened(tune.storage, journal, lock)
                self._study = optuna.create_study(
                    storage=storage, study_name=self.name, load_if_exists=True, pruner=PRUNER
                )
            except Exception as error:  # each database driver has errors of its own
                if is_disk_full(error):
                    raise
                cause = str(error).splitlines()[0]
                hint = "check tune.storage, or give another tune.study"
                if isinstance(error, ImportError):
                    missing = getattr(error.__cause__ or error, "name", "")
                    cause = f"its driver {missing} is not installed"
                    hint = driver_hint(tune.storage or "")
                raise InputError(
                    SUBJECT, [Message(f"the study in {self.place} cannot be opened ({cause})", hint)]
                ) from None
            self._claim(config.identity(STUDY))
            self._queue_defaults()
        if isinstance(storage, Database):
            storage.is_open = True

    def _claim(self, identity: Identity) -> None:
        # In this order, since another worker writes the identity before any trial.
        is_used = bool(self._study.get_trials(deepcopy=False))
        attributes = self._study.user_attrs
        stored = attributes.get("identity")
        minimises = self._study.directions == [optuna.study.StudyDirection.MINIMIZE]
        if not minimises or (not isinstance(stored, dict) and (is_used or attributes)):
            raise InputError(SUBJECT, [Message(f'study "{self.name}" was not made by expt', "give another tune.study")])
        if stored is None:
            self._study.set_user_attr("identity", identity)
            self._study.set_user_attr("priced_by", VERSION)
        elif changed := differences(stored, identity):
            shown = listed(in_words(changed))
            raise InputError(
                SUBJECT,
                [
                    Message(
                        f'study "{self.name}" is of a different problem or set-up ({shown})', "give another tune.study"
                    )
                ],
            )

    def rest_on(self, digests: dict[str, str]) -> None:
        """Refuse to go on if any of these has changed since the first trial. An earlier release noted none."""
        stored = self._study.user_attrs.get("rests_on", {})
        changed = [what for what, digest in digests.items() if stored.get(what, digest) != digest]
        if changed and self.trials():
            what = f'{listed(changed)} has changed since the trials of study "{self.name}"'
            hint = "restore it, or begin another study by giving tune.study a new name"
            raise InputError(SUBJECT, [Message(what, hint, overrides=(f"tune.study={self._next_name(digests)}",))])
        if digests != stored:
            self._study.set_user_attr("rests_on", digests)

    def _next_name(self, digests: dict[str, str]) -> str:
        return f"{self.name}-{hashlib.sha256(repr(digests).encode()).hexdigest()[:4]}"

    def _queue_defaults(self) -> None:
        for trial in self._study.get_trials(states=[TrialState.RUNNING]):
            if _is_dead(trial.user_attrs.get("worker", [])):
                self._study.tell(trial.number, state=TrialState.FAIL, skip_if_finished=True)
        if not any(trial.user_attrs.get("defaults") and trial.state != TrialState.FAIL for trial in self._study.trials):
            self._study.enqueue_trial(self.space.defaults, user_attrs={"defaults": True})

    def with_todays_prices(self, first_cost: Callable[[Params], float | None]) -> "Study":
        """This study, if its trials cost today what they did. Otherwise its successor, which runs them again.

        `first_cost` is what a trial's first seed costs today, or None if the user has stopped it.
        """
        attributes = self._study.user_attrs
        if "successor" in attributes:
            return Study(self.config, self.space, attributes["successor"]).with_todays_prices(first_cost)
        if attributes.get("priced_by") == VERSION:
            return self
        priced = [trial for trial in self._study.get_trials(deepcopy=False) if trial.intermediate_values]
        if priced:
            today = first_cost(priced[0].user_attrs["params"])
            if today is None:
                return self
            if not math.isclose(today, priced[0].intermediate_values[0], rel_tol=SAME_COST):
                return self._successor()
        self._study.set_user_attr("priced_by", VERSION)
        return self

    def _successor(self) -> "Study":
        successor = Study(self.config, self.space, f"{self.name}-{VERSION}")
        for trial in self.trials():
            if trial.params != self.space.defaults:
                successor._study.enqueue_trial(trial.params, skip_if_exists=True)
        self._study.set_user_attr("successor", successor.name)
        return successor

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
                low = each.low or 0
                high = each.high or 0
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

    def tried(self, before: float = math.inf) -> list[Params]:
        """The points that trials with a lower number have run, are running, or were refused."""
        return [
            trial.user_attrs["params"]
            for trial in self._study.get_trials(deepcopy=False)
            if trial.number < before and trial.state != TrialState.FAIL and "params" in trial.user_attrs
        ]

    def untried(self) -> list[Params] | None:
        """The points that no trial has had; None if the space has too many to list."""
        if self.space.points is None:
            return None
        tried = {tuple(params[name] for name in self.space.ranges) for params in self.tried()}
        return [point for point in self.space.points if tuple(point.values()) not in tried]

    def ask_next_near(self, params: Params) -> None:
        """The sampler keeps coming back to a good point that it knows, so its nearest unknown one is next."""
        if untried := self.untried():
            self._study.enqueue_trial(min(untried, key=partial(self.space.steps_between, params)))

    @cached_property
    def id(self) -> str:
        """What tells this study from an earlier one of the same name. There must be a trial."""
        began = next(trial.datetime_start for trial in self._study.get_trials(deepcopy=False) if trial.datetime_start)
        return hashlib.sha256(f"{self.name} {began:%Y-%m-%d %H:%M:%S}".encode()).hexdigest()[:12]

    def tell(self, trial: optuna.Trial, state: str, value: float | None = None) -> None:
        self._study.tell(trial, value, TrialState[state.upper()])

    def is_busy(self) -> bool:
        """Whether a trial is running that should end soon. A worker on another machine may have died in it."""
        trials = self._study.get_trials(deepcopy=False)
        now = datetime.now()
        longest_s = max((each.duration.total_seconds() for each in trials if each.duration), default=0)
        return any(
            abs((now - each.datetime_start).total_seconds()) < 2 * longest_s + 5
            for each in trials
            if each.state == TrialState.RUNNING
            and each.datetime_start
            and not _is_dead(each.user_attrs.get("worker", []))
        )

    def validated(self, what: Any, validate: Callable[[], Rows], interrupt: Interrupt) -> tuple[Rows, bool]:
        """The rows for `what`, and whether they were stored. One worker makes them, while the others wait."""
        while not interrupt.signal:
            with suppress(Timeout), self._validating.acquire(timeout=0.5):
                if (stored := self._study.user_attrs.get("validation", {})).get("of") == what:
                    return stored["rows"], True
                rows = validate()
                if not interrupt.signal:
                    self._study.set_user_attr("validation", {"of": what, "rows": rows})
                return rows, False
        return [], False

    def importances(self) -> dict[str, float]:
        """How much of the difference between good and poor trials each parameter explains."""
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, RuntimeError, AssertionError):
            evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.3)
            return optuna.importance.get_param_importances(self._study, evaluator=evaluator)
        return {}
