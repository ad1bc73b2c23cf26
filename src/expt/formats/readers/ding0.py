"""A folder of ding0's CSV files. What they leave out is assumed as eDisGo does."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from expt.errors import Message, listed
from expt.formats.fields import Fields
from expt.formats.gathered import Gathered, clash_prefix, constructions, generator_kinds
from expt.formats.interface import Format, Input
from expt.formats.readers.pypsa_branches import is_ding0, line_rows, routes_of, transformer_rows
from expt.formats.records import Records
from expt.networks.elements import Elements
from expt.networks.reading import Reading

AT_BUSES = ["loads", "generators", "storage_units"]
TABLES = [*AT_BUSES, "network", "buses", "lines", "switches", "transformers", "transformers_hvmv"]
# network.power_factor replaces both
MV_POWER_FACTOR = 0.9
LV_POWER_FACTOR = 0.95
AT_UNITY = ("charging_point", "heat_pump")  # types of load that draw no kvar
FIELDS = Fields(
    harmless={
        ".*": "type_info|type|subtype|kind|sector|control|voltage_level|building_id|.*_grid_id|source_id",
        "buses": "in_building",
        "loads": "annual_consumption|number_households|peak_load",
        "generators": "weather_cell_id",
        "storage_units": "max_hours|efficiency_(store|dispatch)|capacity|soc_initial",
        "lines": "num_parallel",  # its r, x and s_nom are of all together
        "transformers_hvmv": "r|x|r_pu|x_pu",  # eDisGo solves from the MV busbar
        "network": "mv_grid_district_.*",
    },
    unread={},
)


def _switched(lines: pd.DataFrame, switches: Records) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The lines and their switches. In ding0 the line of an open switch ends at a bus of its own; here it does not."""
    real = switches.refers("bus_closed")
    stand_ins = switches.refers("bus_open")
    branches = switches.refers("branch")
    ends = {own: pair for own, *pair in zip(lines["id"], lines["from_bus"], lines["to_bus"], strict=True)}
    closed = [bus not in ends.get(own, ()) for own, bus in zip(branches, stand_ins, strict=True)]
    moved = dict(zip(zip(branches, stand_ins, strict=True), real, strict=True))
    for end in ("from_bus", "to_bus"):
        lines[end] = [moved.get(pair, pair[1]) for pair in zip(lines["id"], lines[end], strict=True)]
    return lines, switches.rows("", bus=real, on="lines", element=branches, closed=closed)


def _powers(each: Records, column: str, kv: Mapping[str, float], sign: int, **more: object) -> pd.DataFrame:
    """The rows of loads, with a `sign` of 1, or of what feeds in, with -1. Any kvar are drawn."""
    usual = np.where(each.look_up("bus", kv) > 1, MV_POWER_FACTOR, LV_POWER_FACTOR)
    factor = each.reading.options.power_factor or np.where(np.isin(each.text("type"), AT_UNITY), 1.0, usual)
    p_kw = 1000 * each.number(column)
    return each.rows("", bus=each.refers("bus"), p_kw=p_kw, q_kvar=sign * p_kw * np.tan(np.arccos(factor)), **more)


def _busbars(units: Records, kv: Mapping[str, float]) -> np.ndarray:
    """The low side of each HV/MV transformer, whichever end that is. The high side need not be among the buses."""
    first = units.text("bus0")
    second = units.refers("bus1")
    is_first = [kv.get(one, np.inf) < kv.get(other, np.inf) for one, other in zip(first, second, strict=True)]
    return np.where(np.array(is_first, bool), first, second)


def _assumptions(sources: list[str], units: Records, reading: Reading) -> list[str]:
    factor = reading.options.power_factor or f"{MV_POWER_FACTOR} on MV and {LV_POWER_FACTOR} on LV"
    if not reading.options.power_factor:
        factor = f"{factor}, but for charging points and heat pumps, at 1"
    return [
        "read as a ding0 folder: as given, every load is at its peak, every generator at p_nom, and storage is idle",
        f"the source is the MV busbar {listed(sources)}, at {reading.options.source_pu:g} pu (network.source_pu)",
        f"the HV/MV transformers are only the source's rating, {units.positive('s_nom').sum():g} MVA",
        f"loads and generators draw kvar at a power factor of {factor} (network.power_factor)",
        "transformers have no taps and no iron losses, as the folder gives none",
    ]


def read_ding0(given: Input, reading: Reading) -> Elements:
    tables = {name: Records.in_folder(given.files, f"{name}.csv", reading, "name") for name in TABLES}
    found = Gathered()
    buses = tables["buses"]
    loads = tables["loads"]
    units = tables["transformers_hvmv"]
    kv = dict(zip(buses.ids, buses.positive("v_nom"), strict=True))
    lines, switches = _switched(line_rows(tables["lines"], kv), tables["switches"])
    lines["construction"] = constructions(tables["lines"].text("kind"))
    used = {*lines["from_bus"], *lines["to_bus"], *(bus for name in AT_BUSES for bus in tables[name].text("bus"))}
    spare = set(tables["switches"].text("bus_open")) - used
    buses = buses.where(np.array([bus not in spare for bus in buses.ids], bool))
    found["buses"].append(buses.rows("", kv=buses.positive("v_nom")))
    found["lines"].append(lines)
    found["switches"].append(switches)
    prefix = clash_prefix(tables["transformers"], "trafo ", tables["lines"])
    found["transformers"].append(transformer_rows(tables["transformers"], kv, prefix=prefix))

    slack = tables["generators"].text("control") == "Slack"
    generators = tables["generators"].where(~slack)
    customers = np.maximum(loads.number("number_households", 0), 1) if "number_households" in loads else np.nan
    found["loads"].append(_powers(loads, "p_set" if "p_set" in loads else "peak_load", kv, 1, customers=customers))
    found["generators"].append(_powers(generators, "p_nom", kv, -1, kind=generator_kinds(generators.text("type"))))
    found["generators"].append(_powers(tables["storage_units"], "p_nom", kv, -1, kind="storage", scaling=0.0))

    named = [reading.options.source] if reading.options.source else []
    busbars = _busbars(units, kv)
    sources = list(dict.fromkeys(busbars)) or list(tables["generators"].text("bus")[slack]) or named
    if not sources and len(buses):
        likely = max(buses.ids, key=lambda bus: (kv[bus], bus.lower().startswith("busbar_")))
        what = "it has no transformers_hvmv.csv to show the MV busbar"
        reading.errors.append(Message(what, "name that bus", overrides=(f"network.source={likely}",)))
    found["sources"].append(pd.DataFrame({"bus": sources, "voltage_pu": reading.options.source_pu}))
    found["source_units"].append(units.rows("", bus=busbars, rating_mva=units.positive("s_nom")))
    reading.notes += _assumptions(sources, units, reading)
    srid = next(iter(tables["network"].text("srid")), "")
    xy = np.column_stack([buses.number(axis, np.nan) for axis in "xy"])
    routes = routes_of(tables["lines"])
    FIELDS.warn_of_unread(tables)
    return found.elements(reading, xy, f"EPSG:{srid}" if srid else None, routes)


FORMAT = Format("a ding0 folder", is_ding0, {Elements: read_ding0})
