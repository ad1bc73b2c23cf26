"""The steps of a grid's profiles as snapshots. Storage is idle, and the source is the file's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from expt.networks.grid import Grid, OperatingCase
from expt.networks.injections import CONSTANT, SCALED, STEADY, Injections
from expt.networks.profiles import ProfileTable
from expt.operation.snapshots import ByRow, Conditions, Profiles, Rows, Snapshots

BLOCK_CELLS = 250_000  # steps × profiles that are expanded at a time


@dataclass(frozen=True)
class _Followed:
    """Columns of a table of profiles, each under a ceiling. It stands for an array, of which only rows are made."""

    table: ProfileTable
    profile: Int[np.ndarray, " columns"]  # CONSTANT for a column of ones
    ceiling: Float[np.ndarray, " columns"]

    def __len__(self) -> int:
        return self.table.steps

    def __getitem__(self, rows: Rows) -> Float[np.ndarray, "rows columns"]:
        factors = self.table.factors[rows][:, self.profile]
        factors[:, self.profile == CONSTANT] = 1
        return np.minimum(factors, self.ceiling, out=factors)

    def __matmul__(self, weights: np.ndarray) -> np.ndarray:
        size = max(BLOCK_CELLS // max(len(self.table.names), len(self.profile)), 1)
        blocks = (np.arange(start, min(start + size, len(self))) for start in range(0, len(self), size))
        return np.concatenate([self[rows] @ weights.real + 1j * (self[rows] @ weights.imag) for rows in blocks])


class Year(NamedTuple):
    """A year of the profiles, in every step of which a grid must keep its limits."""

    period: int = 0  # of a plan over several
    ending: str = ""  # of the names of its steps

    def step_name(self, table: ProfileTable, step: int) -> str:
        return table.step_name(step) + self.ending

    def conditions(self, step: int) -> Conditions:
        return Conditions(period=self.period, step=step)


THE_YEAR = Year()


def table_of(grid: Grid) -> ProfileTable:
    assert grid.profiles, "the grid was read without its profiles"
    return grid.profiles


def generator_shares(generators: Injections) -> Float[np.ndarray, " generators"]:
    """The share of its full power to which each generator's profile applies."""
    return np.isin(generators.kind, SCALED) + (generators.kind == STEADY) * generators.scaling


def _powers(grid: Grid, elements: Injections, share: Float[np.ndarray, " elements"]) -> Profiles:
    """A cap holds the active power, and with it the reactive power that follows the same profile."""
    power_pu = elements.power_pu * share
    ceiling = np.divide(elements.cap_pu, power_pu.real, np.full(len(power_pu), np.inf), where=power_pu.real > 0)
    q_ceiling = np.where(elements.q_profile == elements.p_profile, ceiling, np.inf)
    followed = np.column_stack([np.append(elements.p_profile, elements.q_profile), np.append(ceiling, q_ceiling)])
    parts_pu = np.append(power_pu.real, 1j * power_pu.imag)
    is_used = parts_pu != 0
    columns, column = np.unique(followed[is_used], axis=0, return_inverse=True)
    places = (column.ravel(), np.tile(elements.bus, 2)[is_used])
    by_bus = csr_array((parts_pu[is_used], places), shape=(len(columns), len(grid.buses)))
    return Profiles(_Followed(table_of(grid), columns[:, 0].astype(int), columns[:, 1]), by_bus)


def every_step(grid: Grid, year: Year = THE_YEAR) -> Snapshots:
    """A load keeps its scaling, and a generator counts in full, up to its cap."""
    table = table_of(grid)
    return Snapshots(
        names=ByRow(partial(year.step_name, table), table.steps),
        hours=np.broadcast_to(table.step_hours, table.steps),
        conditions=ByRow(year.conditions, table.steps),
        load=_powers(grid, grid.loads, grid.loads.scaling),
        generation=_powers(grid, grid.generators, generator_shares(grid.generators)),
    )


def in_steps(grid: Grid, steps: Sequence[int], year: Year = THE_YEAR) -> list[OperatingCase]:
    return list(every_step(grid, year).cases(steps))


def extreme_steps(grid: Grid) -> list[int]:
    """Those of the greatest load, of the greatest net load, and of the greatest net feed-in."""
    every = every_step(grid)
    load_pu = every.load.total_pu().real.round(12)
    net_pu = (load_pu - every.generation.total_pu().real).round(12)
    return sorted({int(load_pu.argmax()), int(net_pu.argmax()), int(net_pu.argmin())})
