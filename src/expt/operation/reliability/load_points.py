"""The customers and the average load at each bus: the file's own, or else from its loads."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from expt.errors import InputError, Message, listed
from expt.networks.grid import KVA, Grid
from expt.networks.reading import Reading
from expt.operation.reliability.keys import ReliabilityKeys


class LoadPoints(NamedTuple):
    customers: Float[np.ndarray, " buses"]
    average_kw: Float[np.ndarray, " buses"]

    @property
    def is_served(self) -> Bool[np.ndarray, " buses"]:
        return (self.customers > 0) | (self.average_kw > 0)


def _lacking(grid: Grid, given: Float[np.ndarray, " loads"], draws: np.ndarray) -> Bool[np.ndarray, " loads"]:
    """The loads with no such figure. A row that has the figure and no power speaks for its whole bus."""
    bus = grid.loads.bus
    return draws & np.isnan(given) & ~np.isin(bus, bus[np.isfinite(given) & ~draws])


def _named(grid: Grid, loads: Bool[np.ndarray, " loads"]) -> str:
    return listed(map(grid.bus_name, np.unique(grid.loads.bus[loads])), 6)


def _customers(grid: Grid, peak_kw: np.ndarray, reading: Reading) -> Float[np.ndarray, " loads"]:
    given = grid.loads.customers
    lacks = _lacking(grid, given, (peak_kw > 0) | (grid.loads.average_kw > 0))
    if lacks.any() and np.isnan(given).all():
        reading.warnings.append(
            "the network gives no customers, so each load counts as one in SAIFI and SAIDI; "
            'to weigh them, give the loads a column "customers"'
        )
    elif lacks.any():
        reading.warnings.append(f"the load at bus {_named(grid, lacks)} has no number of customers, and counts as one")
    return np.where(lacks, 1.0, np.nan_to_num(given))


def _average_kw(grid: Grid, peak_kw: np.ndarray, factor: float, reading: Reading) -> Float[np.ndarray, " loads"]:
    given = grid.loads.average_kw
    lacks = _lacking(grid, given, peak_kw > 0)
    assumed = f"{factor:g} of its load as given (cost.load_factor)"
    if lacks.any() and np.isnan(given).all():
        reading.notes.append(f"the average of each load is assumed to be {assumed}")
    elif lacks.any():
        reading.warnings.append(f"the load at bus {_named(grid, lacks)} has no average_kw, and takes {assumed}")
    if (is_blank := _lacking(grid, given, grid.loads.customers > 0) & ~lacks & np.isfinite(given).any()).any():
        reading.warnings.append(
            f"bus {_named(grid, is_blank)} has customers and no load, so it misses no energy; give average_kw"
        )
    if (is_above := (peak_kw > 0) & (given > KVA * grid.loads.power_pu.real * (1 + 1e-6))).any():
        reading.warnings.append(
            f"the average load at bus {_named(grid, is_above)} is above its peak; check their units"
        )
    return np.where(lacks, factor * peak_kw, np.nan_to_num(given))


def load_points_of(grid: Grid, keys: ReliabilityKeys, reading: Reading) -> LoadPoints:
    """With a note or a warning in `reading` for what is assumed. A network with no customers is refused."""
    loads = grid.loads
    peak_kw = KVA * loads.power_pu.real * loads.scaling
    customers = _customers(grid, peak_kw, reading)
    average_kw = _average_kw(grid, peak_kw, keys.load_factor, reading)
    if not customers.any():
        what = "it has no customers, and SAIFI and SAIDI are means over customers"
        raise InputError(reading.subject, [Message(what, 'give some bus a load, and a number above 0 in "customers"')])
    count = len(grid.buses)
    return LoadPoints(np.bincount(loads.bus, customers, count), np.bincount(loads.bus, average_kw, count))
