"""The checked settings of a run."""

from dataclasses import dataclass
from typing import Any

from expt.networks.sources import Source
from expt.problems.interface import Cost, Encoding
from expt.settings import Count, Positive, Settings, Text, Whole
from expt.solvers.interface import Solver


class Tracking(Settings):
    enabled: bool
    uri: Text | None
    experiment: Text | None


class Keys(Settings):
    """The keys outside the three groups. conf/config.yaml explains them."""

    scenario: Whole | None
    seed: Whole
    repeats: Count
    polish: bool
    encoding: Encoding
    time_limit_s: Positive | None
    report: bool
    tracking: Tracking


@dataclass(frozen=True)
class Config:
    keys: Keys
    network: Source
    cost: Cost
    solver: Solver
    values: dict[str, Any]  # all of the above as plain values, to store and to show
    overrides: list[str]
