"""The one annealing schedule: the temperature falls geometrically, in steps that a time limit may thin out."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from expt.clock import Clock

Shares = TypeVar("Shares", float, np.ndarray)


class Step(NamedTuple):
    done: float  # how far the cooling has come, from 0 to 1
    temperature: float


class Cooling(NamedTuple):
    first: float  # temperature
    ratio: float  # of the first to the last

    def at(self, done: Shares) -> Shares:
        return self.first * self.ratio**-done

    def steps(self, clock: Clock, count: int) -> Iterator[Step]:
        for step in clock.stages(count):
            done = step / max(count - 1, 1)
            yield Step(done, self.at(done))
