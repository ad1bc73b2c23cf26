"""A folder of CSV files from PyPSA's export_to_csv_folder, as its power flow takes them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from expt.errors import Message, listed
from expt.formats.gathered import Gathered, clash_prefix, generator_kinds
from expt.formats.interface import Format, Input
from expt.formats.readers.pypsa_branches import is_ding0, line_rows, routes_of, transformer_rows
from expt.formats.readers.pypsa_fields import FIELDS, warn_of_unread_files
from expt.formats.records import Records, header_words
from expt.networks.elements import Elements
from expt.networks.reading import Reading
from expt.networks.topology import components

FEEDING = {"loads": -1, "generators": 1, "storage_units": 1, "stores": 1}  # with the default of their `sign`
REFUSED = {"links": "link", "processes": "process"}
TABLES = [*FEEDING, "buses", "lines", "line_types", "transformers", "transformer_types", "shunt_impedances"]
SERIES = ["generators-p_max_pu", *(f"{name}-{part}_set" for name in FEEDING for part in "pq")]
CONTROLS = {"PQ": "PQ", "PV": "PV", "Slack": "Slack"}


def is_pypsa(given: Input) -> bool:
    branches = header_words(given, "lines.csv") | header_words(given, "transformers.csv")
    if "bus0" not in branches or is_ding0(given):
        return False
    return "v_nom" in header_words(given, "buses.csv") or "pypsa_version" in header_words(given, "network.csv")


def _series(given: Input, name: str, each: Records, column: str, blank: float = 0.0) -> pd.DataFrame:
    """A value of each element, in columns, at each snapshot; one row if it does not change."""
    fixed = each.number(column, blank)
    marked = {own: f"{own} (no. {number})" for number, own in enumerate(each.ids, 1)}  # "A" and "a" are two
    table = Records.in_folder(given.files, f"{name}-{column}.csv", each.reading, "", marked)
    if not len(table):
        return pd.DataFrame([fixed])
    if strays := [own for own in list(table.as_written.values())[1:] if own not in marked.values()]:
        each.reading.warnings.append(
            f"{table.kind}: column {listed(strays)} is not used, as {name}.csv has nothing active of exactly that name"
        )
    values = [table.number(marked[own], steady) for own, steady in zip(each.ids, fixed, strict=True)]
    return pd.DataFrame(np.reshape(values, (len(each), len(table))).T, table.ids)


def _fed_in_kva(
    given: Input, parts: Mapping[str, Records], reading: Reading
) -> tuple[dict[str, np.ndarray], list[str]]:
    """What each table's elements feed in, by snapshot and element; and the snapshots' names."""
    series = {name: [_series(given, name, each, part) for part in ("p_set", "q_set")] for name, each in parts.items()}
    every = [frame for pair in series.values() for frame in pair]
    snapshots = [str(each) for each in max(every, key=len).index]
    if {len(frame) for frame in every} - {1, len(snapshots)}:
        reading.errors.append(
            Message("its time series differ in length", "export the network again, into an empty folder")
        )
        reading.raise_errors()
    ones = np.ones((len(snapshots), 1))
    return {
        name: 1000 * parts[name].number("sign", FEEDING[name]) * ones * (p.to_numpy() + 1j * q.to_numpy())
        for name, (p, q) in series.items()
    }, snapshots


def _case(name: str, snapshot: int, parts: Mapping[str, Records], kva: Mapping[str, np.ndarray]) -> pd.DataFrame:
    rows = []
    for table, each in parts.items():
        power = kva[table][snapshot]
        if table == "loads":
            own = each.rows(bus=each.refers("bus"), p_kw=-power.real, q_kvar=-power.imag)
        else:
            own = each.rows(bus=each.refers("bus"), generation_kw=power.real, generation_kvar=power.imag)
        rows += own.to_dict("records")
    return pd.DataFrame(rows).assign(case=name)


def _available_kw(given: Input, generators: Records) -> np.ndarray:
    """The most that each generator can give, at any snapshot."""
    return (
        1000 * generators.number("p_nom", 0) * _series(given, "generators", generators, "p_max_pu", 1).max().to_numpy()
    )


def _add_powers(found: Gathered, given: Input, parts: Mapping[str, Records], reading: Reading) -> None:
    kva, snapshots = _fed_in_kva(given, parts, reading)
    net_load = -sum(each.real.sum(axis=1) for each in kva.values())
    peak = int(np.argmax(net_load))
    trough = int(np.argmin(net_load))
    if len(snapshots) > 1:
        found["case_powers"] += [_case("max_load", peak, parts, kva), _case("least_load", trough, parts, kva)]
        reading.warnings.append(
            f"of its {len(snapshots):,} snapshots, two are used: {snapshots[peak]}, with the most load net of "
            f"generation and storage, as the network as given, and {snapshots[trough]}, with the least, as a "
            "second case"
        )
    for name, each in parts.items():
        power = kva[name][peak] * FEEDING[name]
        rows = each.rows(bus=each.refers("bus"), p_kw=power.real, q_kvar=power.imag)
        if name == "generators":
            rated_kw = _available_kw(given, each)
            idle = (kva[name] == 0).all(axis=0) & (rated_kw > 0)
            if len(snapshots) > 1:
                each.warn(idle, "there is no p_set, so it is idle in every snapshot, whatever its p_nom and p_max_pu")
            else:
                each.warn(idle, "there is no p_set, so it is idle as given; planning cases use p_nom × p_max_pu")
            kinds = generator_kinds(each.text("carrier") + each.text("type"))
            rows = rows.assign(p_kw=np.where(idle, rated_kw, power.real), scaling=1.0 - idle, kind=kinds)
        elif name != "loads":
            rows["kind"] = "storage"
        found["loads" if name == "loads" else "generators"].append(rows)


def _islands(buses: Records, branches: list[Records]) -> dict[str, int]:
    """A number for each bus, shared by those that the branches in service join."""
    index = pd.Index(buses.ids).drop_duplicates()
    ends = np.vstack(
        [np.column_stack([index.get_indexer(each.text(end)) for end in ("bus0", "bus1")]) for each in branches]
    )
    return dict(zip(index, components(len(index), ends[(ends >= 0).all(axis=1)]).tolist(), strict=True))


def _slacks(live: Mapping[str, Records], reading: Reading) -> tuple[list[str], Records]:
    """The buses of the sources, and the other generators. As in PyPSA, each island with a generator has a slack."""
    generators = live["generators"]
    buses = live["buses"]
    island_of = _islands(buses, [live["lines"], live["transformers"]])
    at = generators.refers("bus")
    island = np.array([island_of.get(bus, -1) for bus in at], int)
    control = generators.choice("control", CONTROLS, "PQ")
    slack = control == "Slack"
    is_shared = np.array([(slack & (island == own)).sum() > 1 for own in island], bool)
    generators.warn(slack & is_shared, "each is a source, though PyPSA keeps one Slack in a connected part")
    named = reading.options.source
    is_named = named is not None and island_of.get(named, -2) not in island[slack]
    sources = [str(named)] if is_named else []
    for own in dict.fromkeys(island.tolist()):
        if not slack[island == own].any() and not (is_named and island_of.get(str(named), own) == own):
            first = np.arange(len(island)) == (island == own).argmax()
            generators.warn(
                first, "no generator's control is Slack in its part, so it is the source there, as in PyPSA"
            )
            slack |= first
    sources += dict.fromkeys(at[slack])
    marked = buses.ids[buses.text("control") == "Slack"]
    if not sources and len(buses):
        likely = marked[0] if len(marked) else buses.ids[0]
        reading.errors.append(
            Message("it has no generator", "name the source's bus", overrides=(f"network.source={likely}",))
        )
    held = (control == "PV") & ~slack & ~np.isin(at, sources)
    generators.error(held, "a voltage-controlled generator is not modelled", "make its control PQ, with its q_set")
    return sources, generators.where(~slack)


def read_pypsa(given: Input, reading: Reading) -> Elements:
    tables = {name: Records.in_folder(given.files, f"{name}.csv", reading, "name") for name in [*TABLES, *REFUSED]}
    live = {name: each.where(each.flag("active", True)) for name, each in tables.items()}
    found = Gathered()
    buses = tables["buses"]
    shunts = live["shunt_impedances"]
    for name, noun in REFUSED.items():
        hint = "replace it by a load and a generator, or set active to False"
        live[name].error(True, f"a {noun} is not modelled", hint)
    buses.warn(buses.text("carrier", "AC") == "DC", "its carrier is DC, and it is solved as AC")
    kv = dict(zip(buses.ids, buses.positive("v_nom", 1), strict=True))
    band = {"min_voltage_pu": buses.limit("v_mag_pu_min"), "max_voltage_pu": buses.limit("v_mag_pu_max")}
    found["buses"].append(buses.rows("", kv=buses.positive("v_nom", 1), **band))
    found["lines"].append(line_rows(tables["lines"], kv, tables["line_types"]))
    prefix = clash_prefix(tables["transformers"], "trafo ", tables["lines"])
    found["transformers"].append(transformer_rows(tables["transformers"], kv, tables["transformer_types"], prefix))
    kw_per_siemens = -1000 * shunts.number("sign", -1) * shunts.look_up("bus", kv) ** 2
    drawn = {"p_kw": kw_per_siemens * shunts.number("g", 0), "q_kvar": -kw_per_siemens * shunts.number("b", 0)}
    found["shunts"].append(shunts.rows("", bus=shunts.refers("bus"), **drawn))

    sources, live["generators"] = _slacks(live, reading)
    set_pu = dict(zip(buses.ids, buses.positive("v_mag_pu_set", 1), strict=True))
    found["sources"].append(pd.DataFrame({"bus": sources, "voltage_pu": [set_pu.get(bus, 1) for bus in sources]}))
    _add_powers(found, given, {name: live[name] for name in FEEDING}, reading)
    reading.notes.append("read as a PyPSA folder. A rating s_nom is taken as a current at the rated voltage")
    xy = np.column_stack([buses.number(axis, np.nan) for axis in "xy"])
    FIELDS.warn_of_unread({name: live[name] for name in TABLES})
    warn_of_unread_files(given, {*TABLES, *SERIES}, reading)
    return found.elements(reading, np.where((xy == 0).all(), np.nan, xy), routes=routes_of(tables["lines"]))


FORMAT = Format("a PyPSA folder", is_pypsa, {Elements: read_pypsa})
