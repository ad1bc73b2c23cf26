"""An electrical network from its tables."""

from collections import defaultdict
from copy import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

from expt.formats.remarks import stated_source
from expt.formats.tables import branches, powers
from expt.formats.tables import grid_vocabulary as known
from expt.formats.tables.book import Book
from expt.formats.tables.buses import (
    Buses,
    read_bus_rows,
    read_slack,
    read_sources,
    read_voltages,
    warn_of_source_voltage,
)
from expt.formats.tables.columns import BLANKS, loose
from expt.formats.tables.feeder import far_ends, likely_source
from expt.formats.tables.periods import periods_of
from expt.formats.tables.switches import split_switches
from expt.formats.tables.table import Table
from expt.networks.elements import Elements
from expt.networks.grid import Conductor

ENDS, WINDINGS = ("from_bus", "to_bus"), ("hv_bus", "lv_bus")
Parts = defaultdict[str, list[pd.DataFrame]]  # of each element table


class Joining(NamedTuple):
    """A table of lines or transformers, and the buses at either end of its rows."""

    table: Table
    ends: list[list[str]]

    @property
    def is_lines(self) -> bool:
        return self.table.schema is not known.TRANSFORMERS


def _listings(book: Book) -> list[Table]:
    """The tables of buses and of loads. One known only by its columns counts where no named one has the loads."""
    found = {schema.name: book.find(schema, by_name=True) for schema in (known.BUSES, known.BUS_LOADS)}
    for schema in (known.BUSES, known.BUS_LOADS):
        if found[schema.name] is None and not any(table and table.resembles("p", "s") for table in found.values()):
            found[schema.name] = book.find(schema, needs="bus")
    return [table for table in found.values() if table]


def _kv(book: Book, buses: Buses, listings: list[Table], joining: list[Joining]) -> dict[str, float]:
    columns = [(table, "voltage", buses.of(table)) for table in listings]
    for each in joining:
        keys = ("hv", "lv") if not each.is_lines else () if book.reading.options.kv else ("voltage", "voltage")
        columns += [(each.table, key, at) for key, at in zip(keys, each.ends, strict=False)]
    given = [
        pair for table, key, at in columns for pair in zip(at, table.numbers(key, "positive", np.nan), strict=True)
    ]
    lines = [
        pair
        for each in joining
        if each.is_lines
        for pair, ratio in zip(zip(*each.ends, strict=True), each.table.texts("turns_ratio"), strict=True)
        if not ratio
    ]
    return read_voltages(book, buses, given, lines)


def _add_branches(parts: Parts, joining: list[Joining], kv: dict[str, float], catalogue: list[Conductor]) -> None:
    taken: set[str] = set()
    for each in joining:
        table, at_ends = each.table, [np.array([kv[bus] for bus in at]) for at in each.ends]
        with np.errstate(invalid="ignore"):
            if each.is_lines:
                rows = branches.lines(table, each.ends, at_ends[1], catalogue)
            else:
                rows = branches.transformers(table, each.ends, at_ends)
        # Branches share one set of ids: ties are numbered on from the lines, and other clashes get their kind.
        if taken & set(rows.get("id", [])):
            numbers = [str(len(taken) + row + 1) for row in range(len(rows))]
            kind = table.schema.name.removesuffix("s")
            rows["id"] = numbers if each.is_lines and not table.has("line") else f"{kind} " + rows["id"]
        taken |= set(rows.get("id", []))
        name = "lines" if each.is_lines else "transformers"
        rows, switches = split_switches(table, rows, each.ends, name)
        parts[name].append(rows)
        parts["switches"].append(switches)


def _counted(listings: list[Table]) -> list[Table]:
    """The tables whose powers count. Where both have loads, the buses' may be the sums of the others."""
    if len(listings) == 2 and all(table.has("p") for table in listings):
        (buses, loads), totals = listings, [powers.power(table, "p").sum() for table in listings]
        both = f"{buses.sheet.place} and {loads.sheet.place}"
        if totals[0] and np.isclose(totals[0], totals[1], rtol=1e-3):
            buses.reading.warnings.append(f"{both} have the same total load, which is counted once")
            return [buses]
        if all(totals):
            buses.reading.warnings.append(f"{both} both have loads, which are added")
    return listings


def _add_powers(parts: Parts, buses: Buses, listings: list[Table], whole: Table, lines: Joining) -> None:
    """From the tables of buses and loads, else from `whole`, the sheet of the lines."""
    sources = list(parts["sources"][0].bus)
    carriers = [(table, buses.of(table)) for table in _counted(listings)]
    if any(table.resembles("p", "s") for table in listings):
        if whole.has("p") or whole.has("s"):
            whole.reading.warnings.append(f"{whole.sheet.place}: its powers are not used, as another table has loads")
    elif not whole.resembles("p", "s"):
        (listings[-1] if listings else whole).require("p", "s")
    elif whole.has("bus"):
        carriers.append((part := whole.filled("bus", "p", "s"), buses.of(part)))
    else:
        carriers.append((whole, far_ends(whole, lines.ends[0], lines.ends[1], sources)))
    for table, at in carriers:
        # In a plain list of loads an empty cell is an oversight; beside lines or generation it is no load.
        sparse = table.schema is known.LINES or table.has("generation") or table is not listings[-1]
        found = powers.at_buses(table, at, 0.0 if sparse else None)
        if (at_source := found["generators"].bus.isin(sources)).any():
            table.reading.notes.append(f"{table.sheet.place}: generation at a source is taken for its output")
        for name, rows in (found | {"generators": found["generators"][~at_source]}).items():
            parts[name].append(rows)


def _one_period(table: Table, has_room_for_stages: bool) -> tuple[Table, np.ndarray] | None:
    """Of loads by stage, keep the first, and of loads by time the heaviest. Returns the forecast, if it is one."""
    periods = periods_of(table)
    if periods is None or not periods.are_named or not table.resembles("p", "s") or table.resembles("generation"):
        return None
    whole = copy(table)
    is_forecast = periods.are_stages and has_room_for_stages
    if is_forecast:
        chosen = 0
        rest = "which is the first; cost=stages plans for them all"
    else:
        chosen = int(np.bincount(periods.of_row, np.nan_to_num(powers.demand(whole, 0.0).real)).argmax())
        rest = 'which has the most load; to have more of them checked, give them in a table "cases"'
    table.keep(periods.of_row == chosen, periods.header)
    table.reading.warnings.append(
        f'{table.sheet.place}: column "{periods.header}" gives the loads in {len(periods.labels):,} periods. The '
        f"network as given has those of {periods.labels[chosen]}, {rest}"
    )
    return (whole, periods.of_row + 1.0) if is_forecast else None


def _first_stage_as_given(parts: Parts, stages: Table) -> None:
    """Otherwise a network with a forecast and no loads of its own would pass every check, with no load at all."""
    rows = parts["stage_powers"][0].query("stage == 1")
    parts["loads"].append(rows[["bus", "place", "p_kw", "q_kvar"]])
    stages.reading.warnings.append(f"no table has today's loads, so they are those of stage 1 in {stages.sheet.place}")


def read_grid(book: Book) -> Elements:
    book.offer_headers()
    trafos, ties = book.find(known.TRANSFORMERS, needs="hv_bus"), book.find(known.TIES, needs="from_bus")
    whole = book.require(known.LINES, alone=True)
    lines = whole.filled(*ENDS) if all(map(whole.has, ("bus", *ENDS))) else whole  # beside a longer list of loads
    extras = [t for each in (known.GENERATORS, known.SHUNTS, known.CAPACITORS) if (t := book.find(each, needs="bus"))]
    cases, stages = book.find(known.CASES, needs="case"), book.find(known.STAGES, needs="stage")
    stations, conductors, changes = map(book.find, (known.SUPPLIES, known.CONDUCTORS, known.RECONDUCTORING))
    listings = _listings(book)
    keyed = [(table, keys) for table, keys in ((lines, ENDS), (ties, ENDS), (trafos, WINDINGS)) if table]
    if not all([table.require(key) for table, keys in keyed for key in keys] + [t.require("bus") for t in listings]):
        book.reading.raise_errors()

    typed = [bus for table, keys in keyed for key in keys for bus in table.texts(key)]
    book.reading.check_size(len(set(map(loose, typed)) - set(BLANKS)))
    for table in filter(None, [*listings, *extras, stations]):
        table.prefer(set(typed))
    forecasts = [rows for table in listings if (rows := _one_period(table, stages is None)) is not None]
    first, loaded = (listings[0], set(listings[-1].texts("bus"))) if listings else (None, set())
    likely = stated_source(book.text, typed) or likely_source(lines.texts("from_bus"), lines.texts("to_bus"), loaded)
    buses = Buses(first, typed, stations.texts("bus") if stations else [book.reading.options.source or likely])
    joining = [Joining(table, [buses.of(table, key) for key in keys]) for table, keys in keyed]
    sources = read_sources(book, buses, stations, read_slack(first) if first else [], likely)
    kv, catalogue = _kv(book, buses, listings, joining), branches.conductors(conductors)
    bus_rows, frame = read_bus_rows(buses, first, kv)

    parts: Parts = defaultdict(list, buses=[bus_rows], sources=[sources])
    _add_branches(parts, joining, kv, catalogue)
    if not (cases or stages) or any(table.resembles("p", "s") for table in [*listings, whole]):
        _add_powers(parts, buses, listings, whole, joining[0])
    for table in extras:
        if table.schema is known.GENERATORS:
            parts["generators"].append(powers.generators(table, buses.of(table)))
        else:
            parts["shunts"].append(powers.shunts(table, buses.of(table)))
    if cases:
        parts["case_powers"].append(powers.cases(cases, buses.of(cases)))
    if stages:
        parts["stage_powers"].append(powers.stages(stages, buses.of(stages)))
    for table, stage in forecasts:
        parts["stage_powers"].append(powers.forecast(table, buses.of(table), stage))
    if stages and not (cases or parts["loads"]):
        _first_stage_as_given(parts, stages)
    currency = book.currency()
    prices = branches.reconductoring(changes, catalogue) if changes else None
    book.close()
    for table in [*listings, *extras]:
        warn_of_source_voltage(table, buses.of(table), sources)
    tables = {name: pd.concat(rows, ignore_index=True) for name, rows in parts.items()}
    return Elements.of(tables, frame=frame, conductors=catalogue, reconductoring_usd_per_km=prices, currency=currency)
