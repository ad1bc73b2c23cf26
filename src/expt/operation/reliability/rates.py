"""How often each branch fails and how long its repair takes: the file's own figures, or else those of its kind."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from expt.errors import counted, listed
from expt.networks.devices import CABLE
from expt.networks.grid import COUPLER, TRANSFORMER, Grid
from expt.networks.reading import Reading
from expt.operation.reliability.keys import ReliabilityKeys


class Rates(NamedTuple):
    failures_per_year: Float[np.ndarray, " lines"]  # 0 for an open branch
    repair_hours: Float[np.ndarray, " lines"]
    is_assumed: Bool[np.ndarray, " lines"]  # one of the two is that of its kind


def is_transformer(grid: Grid) -> Bool[np.ndarray, " lines"]:
    return (grid.lines.kind == TRANSFORMER) | (grid.lines.construction == TRANSFORMER)


def is_link(grid: Grid) -> Bool[np.ndarray, " lines"]:
    """The branches that are no equipment that fails: couplers, and what stands for the grid above a source."""
    lines = grid.lines
    is_joint = (lines.impedance_pu == 0) & ~(lines.length_km > 0) & ~is_transformer(grid)
    return (lines.kind == COUPLER) | is_joint | grid.is_source_impedance


def _named(grid: Grid, marked: Bool[np.ndarray, " lines"]) -> str:
    return listed((grid.lines.ids[line] for line in np.flatnonzero(marked)), 6)


def _tell_of_defaults(what: str, kinds: dict[str, np.ndarray], figures: dict[str, str], lacks: np.ndarray) -> str:
    parts = [
        f"{figures[kind]} for {counted(int((lacks & is_kind).sum()), noun)} (cost.{kind})"
        for (kind, is_kind), noun in zip(kinds.items(), ("line", "cable", "transformer"), strict=True)
        if (lacks & is_kind).any()
    ]
    return f"{what} are assumed: {'; '.join(parts)}"


def _tell(grid: Grid, reading: Reading, sentence: str, lacks: np.ndarray, given: np.ndarray) -> None:
    """Where only some branches lack a figure, that may be an oversight."""
    if not lacks.any():
        return
    if np.isfinite(given).any():
        reading.warnings.append(f"branch {_named(grid, lacks)} has no figure, as others have, so {sentence}")
    else:
        reading.notes.append(sentence)


def rates_of(grid: Grid, keys: ReliabilityKeys, reading: Reading) -> Rates:
    """The rates, with a note or a warning in `reading` for each that is assumed."""
    lines = grid.lines
    is_unit = is_transformer(grid)
    is_cable = (lines.construction == CABLE) & ~is_unit
    kinds = {"overhead": ~is_unit & ~is_cable, "cable": is_cable, "transformer": is_unit}
    # Of the three windings of one transformer, only the one that leads to the star point counts its failures.
    can_fail = lines.closed & ~is_link(grid) & ~(is_unit & grid.is_internal[lines.ends[:, 0]])

    lacks_rate = can_fail & np.isnan(lines.failures_per_year)
    length_km = np.nan_to_num(lines.length_km, nan=keys.default_length_km)
    per_km = np.where(is_cable, keys.cable.failures_per_km_year, keys.overhead.failures_per_km_year)
    by_kind = np.where(is_unit, keys.transformer.failures_per_year, per_km * length_km)
    failures = np.where(lacks_rate, by_kind, np.nan_to_num(lines.failures_per_year) * lines.closed)
    figures = {
        "overhead": f"{keys.overhead.failures_per_km_year:g} a km and year",
        "cable": f"{keys.cable.failures_per_km_year:g} a km and year",
        "transformer": f"{keys.transformer.failures_per_year:g} a year",
    }
    sentence = _tell_of_defaults("failure rates", kinds, figures, lacks_rate)
    _tell(grid, reading, sentence, lacks_rate, lines.failures_per_year)

    lacks_time = (failures > 0) & np.isnan(lines.repair_hours)
    hours = {kind: getattr(keys, kind).repair_hours for kind in kinds}
    repair_hours = np.where(lacks_time, np.select(list(kinds.values()), list(hours.values())), lines.repair_hours)
    sentence = _tell_of_defaults("repair times", kinds, {kind: f"{h:g} h" for kind, h in hours.items()}, lacks_time)
    _tell(grid, reading, sentence, lacks_time, lines.repair_hours)

    if (lacks_length := lacks_rate & ~is_unit & np.isnan(lines.length_km)).any():
        reading.warnings.append(
            f"there is no length and no failure rate for line {_named(grid, lacks_length)}, so each is taken to be "
            f"{keys.default_length_km:g} km long (cost.default_length_km); give length_km or failures_per_year"
        )
    if (is_idle := ~lines.closed & (lines.failures_per_year > 0)).any():
        reading.notes.append(f"an open branch never fails, so the rate of {_named(grid, is_idle)} is not used")
    return Rates(failures, np.nan_to_num(repair_hours), lacks_rate | lacks_time)
