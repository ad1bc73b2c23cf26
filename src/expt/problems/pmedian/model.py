"""The numbers of the p-median model, and a plan for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.networks.points import Points
from expt.settings import Positive, Settings

SLACK = 1e-9  # relative, at a capacity


class Model(Settings):
    """Explained in conf/cost/pmedian.yaml."""

    weighted: bool
    penalty_share: Positive


class Choice(NamedTuple):
    medians: Int[np.ndarray, " medians"]
    assignment: Int[np.ndarray, " points"]  # the point that is each one's median; -1: none


@dataclass(frozen=True)
class Instance:
    points: Points
    model: Model
    count: int  # of medians, the existing ones included

    @cached_property
    def weight(self) -> Float[np.ndarray, " points"]:
        return self.points.demand if self.model.weighted else np.ones(len(self.points.ids))

    @cached_property
    def room(self) -> Float[np.ndarray, " points"]:
        """Each site's capacity as a finite number, with the slack."""
        return np.minimum(self.points.capacity, 2 * self.points.demand.sum() + 1) * (1 + SLACK)

    @cached_property
    def is_capacitated(self) -> bool:
        return bool((self.room[self.points.allowed] < self.points.demand.sum()).any())

    @cached_property
    def existing(self) -> Int[np.ndarray, " existing"]:
        return np.flatnonzero(self.points.existing)

    @cached_property
    def free(self) -> Int[np.ndarray, " free"]:
        """The sites among which to choose."""
        return np.flatnonzero(self.points.allowed & ~self.points.existing)

    def cost(self, choice: Choice) -> float:
        served = np.flatnonzero(choice.assignment >= 0)
        return float(self.weight[served] @ self.points.distance[served, choice.assignment[served]])

    def loads(self, choice: Choice) -> Float[np.ndarray, " points"]:
        served = choice.assignment >= 0
        return np.bincount(choice.assignment[served], self.points.demand[served], len(served))

    def fits(self, choice: Choice) -> bool:
        return bool((choice.assignment >= 0).all() and (self.loads(choice) <= self.room).all())

    def nearest(self, medians: np.ndarray) -> Choice:
        return Choice(medians, medians[self.points.distance[medians].argmin(axis=0)])
