"""The buses and the branches of a radial grid as one tree, in which a device may part each from its parent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from expt.networks.devices import BREAKER, DEVICES, FUSE, NO_DEVICE, PROTECTIVE
from expt.operation.reliability.protection import Devices, Routes
from expt.operation.reliability.rates import Rates

NONE = -1


@dataclass(frozen=True)
class Components:
    """Each comes after its parent. Branches in parallel are one component."""

    parent: Int[np.ndarray, " components"]  # NONE at a source
    bus: Int[np.ndarray, " components"]  # NONE for a branch
    # The joint with its parent: the end of a branch, and the device there. A source has a breaker, and no branch.
    line: Int[np.ndarray, " components"]
    end: Int[np.ndarray, " components"]
    device: Shaped[np.ndarray, " components"]
    is_parallel: Bool[np.ndarray, " components"]
    failures_per_year: Float[np.ndarray, " components"]
    # The hours of a year for which its faults keep off all that they interrupt, and the further hours until the repair.
    switching_hours: Float[np.ndarray, " components"]
    waiting_hours: Float[np.ndarray, " components"]
    of_bus: Int[np.ndarray, " buses"]  # NONE for one that is not fed

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def has_device(self) -> Bool[np.ndarray, " components"]:
        return self.device != NO_DEVICE

    @cached_property
    def tripped(self) -> Int[np.ndarray, " components"]:
        """The first component behind the breaker or the fuse that clears each one's faults."""
        return self.nearest(np.isin(self.device, PROTECTIVE))

    @cached_property
    def is_fused(self) -> Bool[np.ndarray, " components"]:
        return self.down(self.device == FUSE) > 0

    def nearest(self, is_marked: Bool[np.ndarray, " components"]) -> Int[np.ndarray, " components"]:
        """The first marked one on the way from each to its source, which may be itself. Or else that source."""
        found = np.where(is_marked | (self.parent == NONE), np.arange(len(self)), self.parent)
        while not np.array_equal(further := found[found], found):
            found = further
        return found

    def down(self, values: np.ndarray) -> Float[np.ndarray, " components"]:
        """The sum over each component and all above it."""
        sums = [*np.asarray(values, float).tolist(), 0.0]
        for own, parent in enumerate(self.parent.tolist()):
            sums[own] += sums[parent]
        return np.array(sums[:-1])

    def up(self, values: np.ndarray) -> Float[np.ndarray, " components"]:
        """The sum over each component and all below it."""
        sums = [*np.asarray(values, float).tolist(), 0.0]
        for own, parent in reversed(list(enumerate(self.parent.tolist()))):
            sums[parent] += sums[own]
        return np.array(sums[:-1])

    def from_buses(self, values: Float[np.ndarray, " buses"]) -> Float[np.ndarray, " components"]:
        return np.where(self.bus == NONE, 0.0, values[self.bus])

    def at_buses(self, values: Float[np.ndarray, " components"]) -> Float[np.ndarray, " buses"]:
        return np.where(self.of_bus == NONE, np.nan, values[self.of_bus])


def is_backed_up(routes: Routes, devices: Devices) -> Bool[np.ndarray, " lines"]:
    """The branches whose faults interrupt nobody: those in parallel that have a breaker or a fuse at both ends."""
    in_parallel = [line for members in routes.into.values() if len(members) > 1 for line in members]
    return np.isin(np.arange(len(devices)), in_parallel) & np.isin(devices, PROTECTIVE).all(axis=1)


def components_of(routes: Routes, devices: Devices, rates: Rates, switching_hours: float) -> Components:
    """The sources come first, and then each other bus after the branch that feeds it."""
    forest = routes.forest
    sources = forest.order[forest.parent[forest.order] < 0]
    fed = np.array(routes.fed, int)
    count = len(sources) + 2 * len(fed)
    branches = len(sources) + 2 * np.arange(len(fed))
    of_bus = np.full(len(forest.parent), NONE)
    of_bus[sources] = np.arange(len(sources))
    of_bus[fed] = branches + 1

    parent = np.full(count, NONE)
    parent[branches] = of_bus[forest.parent[fed]]
    parent[branches + 1] = branches
    bus = np.full(count, NONE)
    bus[of_bus[forest.order]] = forest.order
    line = np.full(count, NONE)
    line[len(sources) :] = np.repeat(forest.line[fed], 2)
    end = np.zeros(count, int)
    end[branches] = routes.near_end[forest.line[fed]]
    end[branches + 1] = 1 - end[branches]

    device = np.full(count, BREAKER, object)
    is_parallel = np.zeros(count, bool)
    of_line = np.full(len(devices), count)
    for branch, members in zip(branches.tolist(), routes.into.values(), strict=True):
        near = routes.near_end[members]
        device[branch] = min(devices[members, near], key=DEVICES.index)
        device[branch + 1] = min(devices[members, 1 - near], key=DEVICES.index)
        is_parallel[branch : branch + 2] = len(members) > 1
        of_line[members] = branch

    failures = np.where(is_backed_up(routes, devices), 0.0, rates.failures_per_year)
    until_switched = np.minimum(rates.repair_hours, switching_hours)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(of_line, values, count + 1)[:count]

    return Components(
        parent=parent,
        bus=bus,
        line=line,
        end=end,
        device=device,
        is_parallel=is_parallel,
        failures_per_year=summed(failures),
        switching_hours=summed(failures * until_switched),
        waiting_hours=summed(failures * (rates.repair_hours - until_switched)),
        of_bus=of_bus,
    )
