"""Failure rates, devices and customers from their columns, and the branches of a network with no impedances."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import Message, listed
from expt.formats.tables.cells import BLANKS
from expt.formats.tables.grid_vocabulary import TRANSFORMERS
from expt.formats.tables.reliability_vocabulary import DEVICE_WORDS, FAILURE_STEMS, KIND_WORDS, REPAIR_STEMS, TELLING
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.table import Table
from expt.networks.devices import NO_DEVICE, UNSTATED
from expt.networks.grid import TRANSFORMER

MAX_CUSTOMERS = 1e9


def lacks_impedances(lines: Table, listings: list[Table]) -> bool:
    """Whether the tables are meant to have none. Otherwise their lack is an error."""
    if lines.resembles("r", "x"):
        return False
    has_customers = any(table.has("customers") for table in [lines, *listings])
    return any(map(lines.has, TELLING)) or (has_customers and lines.reading.is_for_reliability)


@contextmanager
def _errors_only_if_needed(table: Table) -> Iterator[None]:
    """A cost that has no use for these columns is not stopped by them."""
    reading = table.reading
    known = len(reading.errors)
    yield
    if not reading.is_for_reliability and (errors := reading.errors[known:]):
        del reading.errors[known:]
        more = f" (and {len(errors) - 1:,} more)" if len(errors) > 1 else ""
        reading.warnings.append(f"{errors[0].finding}{more}; only cost=reliability needs that, so it is left out")


def _refuse_unclear(table: Table, stems: str, keys: tuple[str, ...]) -> None:
    """A column such as "Failure rate" must not give way to the defaults because it names no unit that is known."""
    if any(map(table.has, keys)) or not table.reading.is_for_reliability:
        return
    for header in table.spare():
        parts = words(header)
        is_alike = any("".join(parts[:count]) in stems.split() for count in range(1, len(parts) + 1))
        if is_alike and "cost" not in parts:
            choices = " or ".join(f'"network.columns.{key}={header}"' for key in keys)
            what = f'column "{header}" names no unit that is known'
            hint = f"say what it holds, with {choices}; in any other unit, convert its figures first"
            table.reading.errors.append(Message(what, hint, table.place))


def _failures_per_year(table: Table, length_km: np.ndarray) -> np.ndarray:
    _refuse_unclear(table, FAILURE_STEMS, ("failures_per_year", "failures_per_km_year"))
    whole = table.numbers("failures_per_year", "not negative", np.nan)
    per_km = table.numbers("failures_per_km_year", "not negative", np.nan)
    by_length = per_km * length_km
    for row in np.flatnonzero(np.isnan(whole) & (per_km > 0) & ~(length_km > 0)):
        if np.isnan(length_km[row]) or _is_transformer(table, row):
            table.error(row, "it has failures for each km, and no length", "give length_km, or failures_per_year")
    for row in np.flatnonzero((length_km > 0) & (np.abs(whole - by_length) > 0.02 * whole)):
        what = f"it has {whole[row]:g} failures a year, and those for each km come to {by_length[row]:.4g}"
        table.error(row, what, "give one of them")
    return np.where(np.isnan(whole), np.where(per_km == 0, 0.0, by_length), whole)


def _repair_hours(table: Table) -> np.ndarray:
    _refuse_unclear(table, REPAIR_STEMS, ("repair_hours", "repair_minutes", "repair_days"))
    found = table.numbers("repair_hours", "not negative", np.nan)
    for key, hours in (("repair_minutes", 1 / 60), ("repair_days", 24)):
        found = np.where(np.isnan(found), hours * table.numbers(key, "not negative", np.nan), found)
    return found


def _is_transformer(table: Table, row: int | np.integer) -> bool:
    return table.schema is TRANSFORMERS or KIND_WORDS.get(squeeze(table.texts("kind")[row])) == TRANSFORMER


def _devices(table: Table, key: str) -> list[str]:
    found = []
    for row, text in enumerate(table.texts(key)):
        device = NO_DEVICE if text in BLANKS else DEVICE_WORDS.get(squeeze(text))
        if device is None:
            table.refuse_cell(key, row, "give breaker, fuse, switch or none")
        found.append(device or NO_DEVICE)
    return found


def _constructions(table: Table) -> list[str]:
    texts = table.texts("kind")
    meaning = {text: KIND_WORDS.get(squeeze(text)) for text in dict.fromkeys(texts) if text not in BLANKS}
    if unknown := [f'"{text}"' for text, kind in meaning.items() if kind is None]:
        what = f"the kind {listed(unknown, 6)} is not known, and is read as a line"
        table.reading.warnings.append(f"{table.place}: {what}; the kinds are line, overhead, cable and transformer")
    return [meaning.get(text) or UNSTATED for text in texts]


def failure_columns(table: Table, length_km: np.ndarray | None = None) -> dict[str, Any]:
    """The columns of the element table of lines, or of transformers, that say how they fail and are isolated."""
    keys = ("hv_device", "lv_device") if table.schema is TRANSFORMERS else ("from_device", "to_device")
    if length_km is None:
        length_km = np.full(len(table), np.nan)
    found: dict[str, Any] = {}
    with _errors_only_if_needed(table):
        found["failures_per_year"] = _failures_per_year(table, length_km)
        found["repair_hours"] = _repair_hours(table)
        if any(map(table.has, keys)):
            found["from_device"] = _devices(table, keys[0])
            found["to_device"] = _devices(table, keys[1])
        if table.has("kind"):
            found["construction"] = _constructions(table)
    return found


def bare_branches(table: Table, ends: list[list[str]], is_closed: np.ndarray) -> pd.DataFrame:
    """Lines or transformers with no impedance, as rows of the element table of lines."""
    length_km = table.numbers("length", "not negative", np.nan)
    rows = {"id": table.ids(), "name": table.own_names(), "place": table.places()}
    found = pd.DataFrame(rows | {"from_bus": ends[0], "to_bus": ends[1], "length_km": length_km})
    found = found.assign(in_service=is_closed, switchable=table.flags("switchable", True))
    found = found.assign(**failure_columns(table, length_km))
    return found.assign(construction=TRANSFORMER) if table.schema is TRANSFORMERS else found


def served_columns(table: Table) -> dict[str, np.ndarray]:
    """The customers and the average load of each row, with nan where it gives none."""
    with _errors_only_if_needed(table):
        customers = table.numbers("customers", "not negative", np.nan)
        for row in np.flatnonzero((customers % 1 > 0) | (customers > MAX_CUSTOMERS)):
            table.refuse_cell("customers", row, "give a whole number, without a mark between the thousands")
            customers[row] = np.nan
        if table.reading.is_for_reliability and table.resembles("average"):
            table.require("average")
        return {"customers": customers, "average_kw": table.numbers("average", "not negative", np.nan)}
