"""The checked settings of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from expt.config.identity import PROBLEM, RUN_LENGTH, Identity, flatten, identity_of
from expt.config.job import HydraJob
from expt.config.overrides import key_of
from expt.formats.sources import Source
from expt.problems.base import Cost, Encoding
from expt.settings import Count, Positive, Settings, Text, Whole
from expt.solvers.interface import PapersMethod, Solver
from expt.solvers.population import PopulationSolver
from expt.solvers.result import NEAR_BEST_PERCENT


class Tracking(Settings):
    enabled: bool
    uri: Text | None
    experiment: Text | None


class Range(Settings):
    """Where to look for one parameter: among `choices`, or else from `low` to `high`."""

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: Annotated[list[int | float | bool | str], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.choices is None and (self.low is None or self.high is None or self.low > self.high):
            raise ValueError("give choices, or a low and a high that is not below it")
        if self.choices is None and self.log and self.low is not None and self.low <= 0:
            raise ValueError("with log, give a low above 0")
        return self

    def holds(self, value: Any) -> bool:
        return value in self.choices if self.choices else value is not None and self.low <= value <= self.high


class Tune(Settings):
    trials: Whole
    seeds: Count
    validation_seeds: Count
    study: Text | None
    storage: Text | None
    space: dict[str, Range | None]
    constraints: list[str]
    benchmarks: list[Text] = Field(default_factory=list)
    held_out: list[Text] = Field(default_factory=list)


class Benchmark(Settings):
    name: Text


class Experiment(Settings):
    name: str
    title: str
    cases: list[str]  # each a line of overrides, as after -m


class Keys(Settings):
    """The keys outside the three groups. conf/config.yaml explains them."""

    scenario: Whole | None
    seed: Whole
    repeats: Count
    polish: bool
    encoding: Encoding
    time_limit_s: Positive | None
    budget: Count | None = None
    near_best_percent: Annotated[float, Field(ge=0, le=100)] = NEAR_BEST_PERCENT
    report: bool
    tracking: Tracking
    tune: Tune
    benchmark: Benchmark | None = None
    experiment: Experiment | None = None


@dataclass(frozen=True)
class Config:
    keys: Keys
    network: Source
    cost: Cost
    solver: Solver
    values: dict[str, Any]  # all of the above as plain values, to store and to show
    overrides: list[str]
    hydra: HydraJob = field(default_factory=HydraJob)
    choices: dict[str, str] = field(default_factory=dict)  # the option of each group

    @cached_property
    def input_sha256(self) -> str:
        return self.network.fingerprint()

    def identity(self, keys: Sequence[str]) -> Identity:
        return identity_of(self.values, self.input_sha256, keys)

    @property
    def is_explained_alone(self) -> bool:
        """Whether it gets exports, and a report if any. An experiment has one for all its jobs, unless asked."""
        return not self.keys.experiment or (self.keys.report and "report" in map(key_of, self.overrides))

    @property
    def departures(self) -> list[str]:
        """The keys that were set against `solver.published=true`."""
        if not (isinstance(self.solver, PapersMethod) and self.solver.published):
            return []
        values = flatten(self.values)
        wanted = self.solver.published_keys
        return [f"{key}={str(values.get(key)).lower()}" for key in wanted if values.get(key) != wanted[key]]

    @property
    def replaced_by_budget(self) -> Sequence[str]:
        """The keys that a budget takes the place of."""
        return RUN_LENGTH if self.keys.budget and isinstance(self.solver, PopulationSolver) else ()

    @property
    def problem_values(self) -> dict[str, Any]:
        """What makes the problem."""
        return {key: self.values[key] for key in PROBLEM}
