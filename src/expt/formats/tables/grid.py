"""An electrical network from its tables."""

import numpy as np
from jaxtyping import Complex

from expt.formats.tables.book import Book
from expt.formats.tables.places import read_places
from expt.formats.tables.table import BLANKS, Table
from expt.formats.tables.vocabulary import BUSES, CONDUCTORS, LINES, RECONDUCTORING, SUPPLIES
from expt.networks.grid import KVA, Conductor, Grid, Lines, Supply


def _loads_pu(table: Table, blank: float | None = None) -> Complex[np.ndarray, " rows"]:
    power = table.require("p", "s")
    values = table.numbers(power, blank=blank) / KVA if power else np.zeros(len(table))
    if power == "p" and table.has("q"):
        return values + 1j * table.numbers("q", blank=blank) / KVA
    given = table.reading.options.power_factor
    if power and not (given or table.has("power_factor")):
        table.require("q")
        table.reading.faults[-1] += ", or give network.power_factor=0.9"
        return values + 0j
    factor = table.numbers("power_factor", "positive", given) if power else np.ones(len(table))
    for row in np.flatnonzero(factor > 1):
        table.fault(row, f"the power factor is {factor[row]:g}; give a number up to 1")
    apparent = values if power == "s" else values / factor
    return apparent * (factor + 1j * np.sqrt(np.maximum(1 - factor**2, 0)))


def _conductors(table: Table | None) -> list[Conductor]:
    if not table:
        return []
    ohm_per_km = table.numbers("r", "not negative") + 1j * table.numbers("x", "not negative")
    columns = table.ids(), table.numbers("max_current", "positive"), ohm_per_km, table.numbers("cost", "not negative")
    return [Conductor(*row) for row in zip(*columns, strict=True)]


def _impedance_ohm(
    table: Table, length_km: np.ndarray, conductor: np.ndarray, catalogue: list[Conductor]
) -> np.ndarray:
    """From the line's own R and X, else from its conductor; nan for a route with neither."""
    own = []
    for key in ("r", "x"):
        values = table.numbers(key, "not negative" if key == "r" else "any", np.nan if catalogue else None)
        own.append(values * length_km if table.has(key) and table.unit(key) == "ohm_per_km" else values)
    given = np.isfinite(own[0]) & np.isfinite(own[1])
    if catalogue:
        for row in np.flatnonzero(np.isfinite(own[0]) != np.isfinite(own[1])):
            table.fault(row, "it has one of resistance and reactance; give both, or neither")
        for row in np.flatnonzero(given & (conductor >= 0)):
            expected = catalogue[conductor[row]].ohm_per_km * length_km[row]
            if abs(own[0][row] + 1j * own[1][row] - expected) > 0.02 * abs(expected):
                table.fault(
                    row, "its resistance and reactance are not those of its conductor; give the one or the other"
                )
    per_km = np.array([each.ohm_per_km for each in catalogue] + [np.nan])
    return np.where(given & (conductor < 0), own[0] + 1j * own[1], per_km[conductor] * length_km)


def _lines(table: Table, buses: list[str], home: str, kv: np.ndarray, catalogue: list[Conductor]) -> Lines:
    ids = table.ids()
    ends = np.column_stack([table.references(key, buses, home) for key in ("from_bus", "to_bus")])
    by_km = any(table.has(key) and table.unit(key) == "ohm_per_km" for key in ("r", "x"))
    length_km = table.numbers("length", "not negative", None if by_km or (catalogue and not table.has("r")) else np.nan)
    conductor = np.full(len(table), -1)
    if catalogue or not table.has("r"):
        conductor = table.references(
            "conductor", [each.name for each in catalogue], 'the table of "conductors"', optional=True
        )
    if catalogue and not (table.has("conductor") or table.has("r")):
        cure = "if some exist, name their column with network.columns.conductor=HEADER"
        table.reading.warnings.append(f"every line is read as a route still to be built; {cure}")
    ohm = _impedance_ohm(table, length_km, conductor, catalogue)
    closed = table.flags("closed", True) & np.isfinite(ohm)
    wrong = {
        "it joins a bus to itself; correct one end": (ends[:, 0] == ends[:, 1]) & (ends[:, 0] >= 0),
        "it joins buses of different voltage; give a network with transformers as a MATPOWER or pandapower file": (
            np.abs(kv[ends[:, 0]] - kv[ends[:, 1]]) > 0
        )
        & (ends >= 0).all(axis=1),
        "it has no length and no impedance; give one of them": np.isnan(ohm)
        & np.isnan(length_km)
        & bool(catalogue)
        & table.has("r"),
    }
    for text, rows in wrong.items():
        for row in np.flatnonzero(rows):
            table.fault(row, text)
    rating_a = np.array([each.max_current_a for each in catalogue] + [np.inf])[conductor]
    return Lines.of(
        ids,
        ends,
        ohm / kv[ends[:, 1]] ** 2,
        closed,
        switchable=table.flags("switchable", True),
        length_km=length_km,
        conductor=conductor,
        max_current_a=np.minimum(rating_a, table.numbers("max_current", "positive", np.inf)),
    )


def _supplies(table: Table, buses: list[str], home: str) -> list[Supply]:
    cost_usd, at = table.numbers("cost", "not negative", 0.0), table.references("bus", buses, home)
    existing = table.flags("existing", cost_usd == 0)
    voltage_pu = table.numbers("voltage", "positive", table.reading.options.source_pu)
    capacity_mva = table.numbers("capacity", "positive", np.inf)
    found = [
        Supply(int(bus), float(v), float(mva), float(usd), bool(old))
        for bus, v, mva, usd, old in zip(at, voltage_pu, capacity_mva, cost_usd, existing, strict=True)
    ]
    earlier: dict[int, list[Supply]] = {}
    for row, supply in enumerate(found):
        for other in earlier.setdefault(supply.bus, []) if supply.bus >= 0 else []:
            if (
                (other.existing and supply.existing)
                or other.capacity_mva == supply.capacity_mva
                or other.voltage_pu != supply.voltage_pu
            ):
                table.fault(
                    row, "the rows of one bus need one voltage and different capacities, and only one may exist"
                )
        earlier.setdefault(supply.bus, []).append(supply)
        if supply.existing and supply.cost_usd:
            table.fault(row, f"it exists and costs {supply.cost_usd:,g}; give an existing substation a cost of 0")
        if not 0.5 < supply.voltage_pu < 1.5:
            table.fault(row, f"its voltage is {supply.voltage_pu:g} pu; give one near 1")
    return found


def _reconductoring(table: Table, catalogue: list[Conductor]) -> dict[tuple[int, int], float]:
    names = [each.name for each in catalogue]
    old, new = (
        table.references(key, names, 'the table of "conductors"').tolist() for key in ("from_conductor", "to_conductor")
    )
    prices: dict[tuple[int, int], float] = {}
    for row, usd in enumerate(table.numbers("cost", "not negative")):
        if (pair := (old[row], new[row])) in prices and min(pair) >= 0:
            table.fault(row, "this change of conductor has a price already; keep one row")
        prices[pair] = usd
    return prices


def read_grid(book: Book) -> Grid:
    reading = book.reading
    line_table = book.require(LINES, alone=True)
    stations, catalogue_table, changes = book.find(SUPPLIES), book.find(CONDUCTORS), book.find(RECONDUCTORING)
    xy_km, frame = None, None
    if len(book.sheets) == 1:  # one table: each line with the load at its far end
        first, second = line_table.texts("from_bus"), line_table.texts("to_bus")
        buses, home = [name for name in dict.fromkeys(first + second) if name not in BLANKS], "the buses"
        load_pu, kv = np.zeros(len(buses) + 1, complex), np.full(len(buses) + 1, reading.options.kv or np.nan)
        np.add.at(load_pu, line_table.references("to_bus", buses, home), _loads_pu(line_table, 0.0))
    else:
        table = book.require(BUSES)
        buses, home, load_pu = table.ids(), table.sheet.place, _loads_pu(table)
        table.require("bus")
        kv = table.numbers(
            "voltage",
            "positive",
            None if table.has("voltage") and not reading.options.kv else reading.options.kv or np.nan,
        )
        if (table.has("x") and table.has("y")) or table.has("latitude"):
            xy_km, frame = read_places(table)
    if np.isnan(kv).all():
        reading.faults.append("the tables give no voltage; add it in kV between phases, as in network.kv=13.8")

    catalogue = _conductors(catalogue_table)
    with np.errstate(invalid="ignore"):
        lines = _lines(line_table, buses, home, kv, catalogue)
    if reading.options.source is not None:
        known = reading.options.source in buses and not stations
        supplies = [Supply(buses.index(reading.options.source), reading.options.source_pu)] if known else []
        if not known:
            reading.faults.append(
                f'network.source is "{reading.options.source}"; give the id of a bus, and no table of substations'
            )
    elif not (supplies := _supplies(stations, buses, home) if stations else []):
        example = buses[0] if buses else "1"
        reading.faults.append(
            f'there is no table of "substations"; add one, or name the source bus, as in network.source={example}'
        )
    prices = _reconductoring(changes, catalogue) if changes else None
    book.close()
    count = len(buses)
    return Grid(
        buses,
        kv[:count],
        load_pu[:count],
        np.zeros(count, complex),
        np.zeros(count, complex),
        lines,
        supplies,
        catalogue,
        prices,
        xy_km,
        frame,
    )
