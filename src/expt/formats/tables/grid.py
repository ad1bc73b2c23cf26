"""An electrical network from its tables."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from expt.errors import Message, listed
from expt.formats.remarks import stated_source
from expt.formats.tables import branches, powers
from expt.formats.tables import grid_vocabulary as known
from expt.formats.tables.book import Book
from expt.formats.tables.buses import (
    Buses,
    fault_limits_ka,
    flagged_sources,
    read_bus_rows,
    read_slack,
    read_sources,
    read_voltages,
    source_fault_levels,
    warn_of_source_voltage,
)
from expt.formats.tables.cells import BLANKS, loose
from expt.formats.tables.feeder import far_ends, likely_source
from expt.formats.tables.reliability import lacks_impedances
from expt.formats.tables.switches import split_switches
from expt.formats.tables.table import Table
from expt.networks.elements import Elements
from expt.networks.grid import Conductor

ENDS = ("from_bus", "to_bus")
WINDINGS = ("hv_bus", "lv_bus")
Parts = defaultdict[str, list[pd.DataFrame]]  # of each element table
ANY_KV = 1.0  # of every bus in a network with no impedances, where nothing depends on it


class Joining(NamedTuple):
    """A table of lines or transformers, and the buses at either end of its rows."""

    table: Table
    ends: list[list[str]]

    @property
    def is_lines(self) -> bool:
        return self.table.schema is not known.TRANSFORMERS


def _end_keys(table: Table) -> tuple[str, str]:
    return WINDINGS if table.schema is known.TRANSFORMERS else ENDS


def _kv(book: Book, buses: Buses, listings: list[Table], joining: list[Joining]) -> dict[str, float]:
    columns = [(table, "voltage", buses.of(table)) for table in listings]
    for each in joining:
        if not each.is_lines:
            columns += [(each.table, "hv", each.ends[0]), (each.table, "lv", each.ends[1])]
        elif not book.reading.options.kv:
            columns += [(each.table, "voltage", at) for at in each.ends]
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


def _add_branches(
    parts: Parts, joining: list[Joining], kv: dict[str, float], catalogue: list[Conductor], has_impedances: bool
) -> None:
    taken: set[str] = set()
    for each in joining:
        table = each.table
        at_ends = [np.array([kv[bus] for bus in at]) for at in each.ends]
        with np.errstate(invalid="ignore"):
            if not has_impedances:
                rows = branches.without_impedances(table, each.ends)
            elif each.is_lines:
                rows = branches.lines(table, each.ends, at_ends[1], catalogue)
            else:
                rows = branches.transformers(table, each.ends, at_ends)
        # Branches share one set of ids: ties are numbered on from the lines, and other clashes get their kind.
        if taken & set(rows.get("id", [])):
            numbers = [str(len(taken) + row + 1) for row in range(len(rows))]
            kind = table.schema.name.removesuffix("s")
            rows["id"] = numbers if each.is_lines and not table.has("line") else f"{kind} " + rows["id"]
        taken |= set(rows.get("id", []))
        if not has_impedances:
            parts["lines"].append(rows)
            continue
        name = "lines" if each.is_lines else "transformers"
        rows, switches = split_switches(table, rows, each.ends, name)
        if each.is_lines and len(rows):
            rows = rows[rows["r_ohm"].notna() | rows["length_km"].notna()]  # of a candidate, nothing else counts
        parts[name].append(rows)
        parts["switches"].append(switches)


def _counted(listings: list[Table]) -> list[Table]:
    """The tables whose powers count. Where both have loads, the buses' may be the sums of the others."""
    if len(listings) == 2 and all(table.has("p") for table in listings):
        buses, loads = listings
        totals = [powers.power(table, "p").sum() for table in listings]
        both = f"{buses.place} and {loads.place}"
        if totals[0] and np.isclose(totals[0], totals[1], rtol=1e-3):
            buses.reading.warnings.append(f"{both} have the same total load, which is counted once")
            return [buses]
        if all(totals):
            buses.reading.warnings.append(f"{both} both have loads, which are added")
    return listings


def _may_be_blank(table: Table, listings: list[Table], lines: Table) -> bool:
    """Beside lines or generation an empty cell is no load. In a plain list of loads it may be an oversight."""
    if table.schema is known.LINES or table.has("generation") or table is not listings[-1]:
        return True
    if table.guess:
        return False
    blank = np.flatnonzero(table.is_blank("p", "s") | (table.is_blank("q") & table.has("q")))
    if len(blank) and table.block.sheets[0] is not lines.block.sheets[0]:
        rows = listed(table.row_name(row) for row in blank)
        table.reading.warnings.append(f"{table.place}: an empty cell of a load is read as 0, in {rows}")
    return True


def _has_served(table: Table) -> bool:
    return table.has("customers") or table.has("average")


def _add_powers(
    parts: Parts, buses: Buses, listings: list[Table], whole: Table, lines: Joining, has_impedances: bool
) -> None:
    """From the tables of buses and loads, else from `whole`, the sheet of the lines."""
    sources = list(parts["sources"][0].bus)
    counted = _counted(listings)
    carriers = [(table, buses.of(table)) for table in counted]
    loads = ("p", "s") if has_impedances else ("p", "s", "average")
    if not any(map(_has_served, counted)):
        parts["loads"] += [powers.served(table, buses.of(table)) for table in listings if table not in counted]
    if any(table.resembles(*loads) for table in listings):
        if whole.has("p") or whole.has("s"):
            whole.reading.warnings.append(f"{whole.place}: its powers are not used, as another table has loads")
    elif not whole.resembles(*loads):
        if not whole.reading.profiles:  # which may give each bus its power
            powers.require_loads(listings[-1] if listings else whole)
    elif whole.has("bus"):
        part = whole.filled("bus", *loads)
        carriers.append((part, buses.of(part)))
    else:
        carriers.append((whole, far_ends(whole, lines.ends[0], lines.ends[1], sources)))
    for table, at in carriers:
        found = powers.at_buses(table, at, 0.0 if _may_be_blank(table, listings, whole) else None, has_impedances)
        if (at_source := found["generators"].bus.isin(sources)).any():
            table.reading.notes.append(f"{table.place}: generation at a source is taken for its output")
        for name, rows in (found | {"generators": found["generators"][~at_source]}).items():
            parts[name].append(rows)


def _add_equipment(parts: Parts, buses: Buses, extras: list[Table]) -> None:
    for table in extras:
        if table.schema is known.GENERATORS:
            parts["generators"].append(powers.generators(table, buses.of(table)))
        else:
            parts["shunts"].append(powers.shunts(table, buses.of(table)))


def _add_periods(parts: Parts, buses: Buses, cases: Table | None, stages: Table | None) -> None:
    if cases:
        parts["case_powers"].append(powers.cases(cases, buses.of(cases)))
    if not stages:
        return
    rows = powers.stages(stages, buses.of(stages))
    parts["stage_powers"].append(rows)
    if not (cases or parts["loads"]):  # or it would pass every check, with no load at all
        parts["loads"].append(rows.query("stage == 1")[["bus", "place", "p_kw", "q_kvar"]])
        stages.reading.warnings.append(f"no table has today's loads, so they are those of stage 1 in {stages.place}")


def _read_buses(book: Book, branch_tables: list[Table], listings: list[Table]) -> tuple[Buses, pd.DataFrame]:
    """The buses, and the sources among them."""
    found = [table.require(key) for table in branch_tables for key in _end_keys(table)]
    if not all(found + [table.require("bus") for table in listings]):
        book.stop()
    typed = [bus for table in branch_tables for key in _end_keys(table) for bus in table.texts(key)]
    book.reading.check_size(len(set(map(loose, typed)) - set(BLANKS)))
    lines = branch_tables[0]
    first = listings[0] if listings else None
    loaded = set(listings[-1].texts("bus")) if listings else set()
    likely = stated_source(book.text, typed) or likely_source(lines.texts("from_bus"), lines.texts("to_bus"), loaded)
    stations = book.find(known.SUPPLIES)
    buses = Buses(first, typed, stations.texts("bus") if stations else [book.reading.options.source or likely])
    slack = (read_slack(first) or flagged_sources(first)) if first else []
    return buses, read_sources(book, buses, stations, slack, likely)


def read_grid(book: Book) -> Elements:
    whole = book.require(known.LINES)
    lines = whole.filled(*ENDS) if all(map(whole.has, ("bus", *ENDS))) else whole  # beside a longer list of loads
    branch_tables = [lines, *filter(None, map(book.find, (known.TIES, known.ROUTES, known.TRANSFORMERS)))]
    listings = list(filter(None, map(book.find, (known.BUSES, known.BUS_LOADS))))
    extras = list(filter(None, map(book.find, (known.GENERATORS, known.SHUNTS, known.CAPACITORS))))
    cases = book.find(known.CASES)
    stages = book.find(known.STAGES)

    buses, sources = _read_buses(book, branch_tables, listings)
    joining = [Joining(table, [buses.of(table, key) for key in _end_keys(table)]) for table in branch_tables]
    has_impedances = bool(book.find(known.CONDUCTORS)) or not lacks_impedances(lines, listings)
    kv = _kv(book, buses, listings, joining) if has_impedances else dict.fromkeys([*buses.ids, ""], ANY_KV)
    catalogue = branches.conductors(book.find(known.CONDUCTORS))
    if book.reading.is_for_reliability and has_impedances and not (catalogue or lines.resembles("r", "x")):
        hint = "add failures_per_year to the lines, or customers to the loads; then it needs no voltage or impedance"
        book.reading.errors.append(Message("no column is recognised as one for reliability", hint))
    bus_rows, frame = read_bus_rows(buses, listings[0] if listings else None, kv)
    bus_rows["max_fault_ka"] = fault_limits_ka(buses, listings)
    if stations := book.find(known.SUPPLIES):
        sources = sources.assign(**source_fault_levels(stations, sources["bus"].map(kv).to_numpy(float)))

    parts: Parts = defaultdict(list, buses=[bus_rows], sources=[sources])
    _add_branches(parts, joining, kv, catalogue, has_impedances)
    if not (cases or stages) or any(table.resembles("p", "s") for table in [*listings, whole]):
        _add_powers(parts, buses, listings, whole, joining[0], has_impedances)
    _add_equipment(parts, buses, extras)
    _add_periods(parts, buses, cases, stages)
    currency = book.currency()
    changes = book.find(known.RECONDUCTORING)
    prices = branches.reconductoring(changes, catalogue) if changes else None
    book.close()
    for table in [*listings, *extras]:
        warn_of_source_voltage(table, buses.of(table), sources)
    tables = {name: pd.concat(rows, ignore_index=True) for name, rows in parts.items()}
    return Elements.of(
        tables,
        frame=frame,
        conductors=catalogue,
        reconductoring_usd_per_km=prices,
        currency=currency,
        has_impedances=has_impedances,
    )
