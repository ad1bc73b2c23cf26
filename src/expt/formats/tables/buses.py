"""The buses of an electrical network's tables: their ids, voltages and places, and which are sources."""

import math

import numpy as np
import pandas as pd

from expt.errors import Message, listed
from expt.formats.remarks import contradiction, offer, stated_source
from expt.formats.tables import grid_vocabulary as known
from expt.formats.tables.book import Book
from expt.formats.tables.cells import BLANKS, loose
from expt.formats.tables.headers import splits
from expt.formats.tables.places import has_places, read_places
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.table import Table
from expt.formats.tables.vocabulary import NO, YES, names
from expt.networks.coordinates import Frame
from expt.networks.disjoint import DisjointSet

EXAMPLE_KV = 11
MAGNITUDE = names("v u vm vmag mag magnitude voltage voltagemagnitude vsp vspec vset v0 tensao tension voltaje")


class Buses:
    """The buses' ids. A table named "buses" lists all but the source; any other may leave out those with no load."""

    def __init__(self, table: Table | None, ends: list[str], sources: list[str]) -> None:
        is_listing = False
        own = [] if table is None else table.texts("bus")
        self.home = "the ends of the lines"
        if table is not None and table.guess and table.guess.lists_all_buses:
            is_listing = True
            own = table.ids()
            self.home = table.place
        seen = set(map(loose, own))
        more = [bus for bus in ends if loose(bus) not in seen and (not is_listing or bus in sources)]
        self.ids = [bus for bus in dict.fromkeys(own + more) if bus not in BLANKS]

    def of(self, table: Table, key: str = "bus") -> list[str]:
        ids = [*self.ids, ""]
        return [ids[at] for at in table.references(key, self.ids, self.home)]


def read_slack(table: Table) -> list[str]:
    """The buses whose type makes them a source: by a word, or as the only 3 among 1s, or the only 1 among 0s or 3s."""
    types = table.texts("type")
    ids = table.texts("bus")
    slack = {kind for kind in set(types) if known.SLACK & set(words(kind))}
    found = [bus for bus, kind in zip(ids, types, strict=True) if kind in slack]
    for code, usual in (("3", "1"), ("1", "0"), ("1", "3")):
        if not found and types.count(code) == 1 and types.count(usual) > len(types) / 2:
            found = [ids[types.index(code)]]
    # Without a source or generation among them, 1, 2 and 3 may as well be classes of customer.
    holding = ("2", "pv") if found or table.resembles("generation") else ("pv",)
    if held := [bus for bus, kind in zip(ids, types, strict=True) if kind.lower() in holding]:
        text = f"buses {listed(held)} have the type that holds a voltage, and are read at their given kW and kvar"
        table.reading.warnings.append(f"{table.place}: {text}")
    return found


def flagged_sources(table: Table) -> list[str]:
    """The buses that a column "source" marks with yes. One that holds anything else may name where a row came from."""
    marks = list(map(squeeze, table.texts("source")))
    if set(marks) <= YES or not set(marks) <= YES | NO | {""}:
        return []
    return [bus for bus, mark in zip(table.texts("bus"), marks, strict=True) if mark in YES]


def is_voltage_in_pu(table: Table, header: str) -> bool:
    figures = [each for each in table.figures(header) if not math.isnan(each)]
    return any(name in MAGNITUDE for name, _ in splits(header)) and all(each < 1.5 for each in figures)


def warn_of_source_voltage(table: Table, buses: list[str], sources: pd.DataFrame) -> None:
    """A column of voltages in per unit may be set points, a first guess or results, so it is only pointed out."""
    held = dict(zip(sources.bus, sources.voltage_pu, strict=True))
    for header in table.spare():
        if is_voltage_in_pu(table, header):
            for bus, pu in zip(buses, table.figures(header), strict=True):
                if bus in held and 0.5 < pu < 1.5 and abs(pu - held[bus]) > 1e-6:
                    key = f"network.source_pu={pu:g}"
                    text = f'column "{header}" has the source at {pu:g} pu, and {held[bus]:g} is used; if so, add {key}'
                    table.reading.warnings.append(Message(text, where=table.place, overrides=(key,)))


def _supplies(table: Table, buses: list[str]) -> pd.DataFrame:
    cost_usd = table.numbers("cost", "not negative", 0.0)
    rows = {
        "bus": buses,
        "name": table.texts("name"),
        "place": table.places(),
        "voltage_pu": table.numbers("voltage", "positive", table.reading.options.source_pu),
        "angle_degree": table.numbers("angle", "any", 0.0),
        "capacity_mva": table.numbers("capacity", "positive", np.inf),
        "cost_usd": cost_usd,
        "existing": table.flags("existing", cost_usd == 0),
    }
    found = pd.DataFrame(rows)
    placed = found[found.bus != ""]
    twice = placed.duplicated(["bus", "capacity_mva"]) | (placed.duplicated(["bus", "existing"]) & placed.existing)
    for row in placed.index[twice | (placed.voltage_pu != placed.groupby("bus").voltage_pu.transform("first"))]:
        table.error(row, "the rows of one bus need one voltage and different capacities, and only one may exist")
    for row in found.index[found.existing & (found.cost_usd > 0)]:
        table.error(row, f"it exists and costs {cost_usd[row]:,g}", "give an existing substation a cost of 0")
    for row in found.index[~found.voltage_pu.between(0.5, 1.5, "neither")]:
        table.error(row, f"its voltage is {found.voltage_pu[row]:g} pu", "give one near 1")
    return found


def read_sources(book: Book, buses: Buses, stations: Table | None, slack: list[str], likely: str) -> pd.DataFrame:
    reading = book.reading
    named = reading.options.source
    if stations:
        found = _supplies(stations, buses.of(stations))
        if named is not None and set(found.bus) != {named}:
            reading.errors.append(
                Message(f'network.source is "{named}", and {stations.place} says otherwise', "drop the key")
            )
        return found
    key = f"network.source={likely}"
    why = "as the file says" if likely == stated_source(book.text, buses.ids) else "by the run of the lines"
    if named is not None:
        slack = [named] if named in buses.ids else [bus for bus in buses.ids if loose(bus) == loose(named)][:1]
        if not slack:
            text = f'network.source is "{named}", which is not among the buses ({listed(buses.ids, 8)})'
            if "," in named:
                hint = 'give one, or list several in a table of "substations", with a column "bus"'
                reading.errors.append(Message(text, hint))
            else:
                reading.errors.append(Message(text, f"{why} it may be {key}", overrides=(key,)))
    elif not slack:
        text = f'no bus is marked as the source; {why} it is {key}. For several, add "substations"'
        reading.errors.append(Message(text, overrides=(key,)))
    return pd.DataFrame({"bus": slack, "voltage_pu": reading.options.source_pu})


def source_fault_levels(stations: Table, kv: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of the sources that describe the grid above. `kv` is each one's voltage."""
    mva = stations.numbers("fault_level", "positive", np.nan)
    of_current = np.sqrt(3) * kv * stations.numbers("fault_current", "positive", np.nan)
    for row in np.flatnonzero(np.abs(of_current / mva - 1) > 0.05):
        what = f"its fault level is {mva[row]:g} MVA, and its fault current comes to {of_current[row]:.4g} MVA"
        stations.error(row, what, "give one of them")
    r_over_x = stations.numbers("r_over_x", "not negative", np.nan)
    return {"fault_level_mva": np.where(np.isnan(mva), of_current, mva), "r_over_x": r_over_x}


def fault_limits_ka(buses: Buses, listings: list[Table]) -> list[float]:
    """The least limit that any row gives each bus."""
    least = dict.fromkeys([*buses.ids, ""], np.inf)
    for table in listings:
        if table.has("max_fault"):
            for bus, limit_ka in zip(buses.of(table), table.numbers("max_fault", "positive", np.inf), strict=True):
                least[bus] = min(least[bus], limit_ka)
    return [least[bus] for bus in buses.ids]


def read_voltages(
    book: Book, buses: Buses, given: list[tuple[str, float]], joins: list[tuple[str, str]]
) -> dict[str, float]:
    """A bus's own voltage, else the first that is given anywhere on its lines, else the key's."""
    given = [(bus, kv) for bus, kv in reversed(given) if math.isfinite(kv)]
    own = dict(given)
    levels = DisjointSet()
    key = book.reading.options.kv
    for start, end in joins:
        if start and end:
            levels.merge(start, end)
    by_level = {levels[bus]: kv for bus, kv in given}
    found = {bus: own.get(bus) or by_level.get(levels[bus]) or key or np.nan for bus in [*buses.ids, ""]}
    if lacking := [bus for bus in buses.ids if math.isnan(found[bus])]:
        text = f"the tables give no voltage for buses {listed(lacking)}" if own else "the tables give no voltage"
        book.reading.errors.append(offer(f"{text}; add it in kV between phases", "kv", book.text, EXAMPLE_KV))
    elif key and own and key not in found.values():
        book.reading.warnings.append(f"network.kv={key:g} is not used, as the tables give their own voltages")
    elif key and (not own or any(levels[bus] not in by_level for bus in buses.ids)):
        which = "buses with no voltage of their own are " if own else ""
        book.reading.notes.append(f"{which}at {key:g} kV, from network.kv")
        book.reading.warnings += [] if own else contradiction("kv", key, book.text)
    return found


def read_bus_rows(buses: Buses, table: Table | None, kv: dict[str, float]) -> tuple[pd.DataFrame, Frame | None]:
    rows = pd.DataFrame({"id": buses.ids, "kv": [kv[bus] for bus in buses.ids]})
    frame = None
    if table is None:
        return rows, None
    own = pd.DataFrame({"id": buses.of(table), "place": table.places()})
    if table.schema is known.BUSES:
        own["name"] = table.own_names()
        own["in_service"] = table.flags("in_service", True)
        own["internal"] = table.flags("internal", False)
    for key in ("min_voltage", "max_voltage"):
        own[f"{key}_pu"] = table.numbers(key, "not negative", np.nan)
    if has_places(table):
        xy_km, frame = read_places(table, optional=True)
        own["x_km"], own["y_km"] = xy_km.T
        frame = frame if frame.unit else None
    return rows.merge(own.drop_duplicates("id"), how="left", on="id"), frame
