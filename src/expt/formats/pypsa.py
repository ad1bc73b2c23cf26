"""A folder of CSV files from PyPSA's export_to_csv_folder, as its power flow takes them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from expt.errors import advice
from expt.formats.gathered import Gathered, clash_prefix, generator_kinds
from expt.formats.interface import Format, Input
from expt.formats.pypsa_branches import is_ding0, line_rows, transformer_rows
from expt.formats.records import Records, header_words
from expt.networks.elements import Elements
from expt.networks.reading import Reading

FEEDING = {"loads": -1, "generators": 1, "storage_units": 1, "stores": 1}  # with the default of their `sign`
TABLES = [*FEEDING, "buses", "lines", "line_types", "transformers", "transformer_types", "shunt_impedances", "links"]
CONTROLS = {"PQ": "PQ", "PV": "PV", "Slack": "Slack"}


def is_pypsa(given: Input) -> bool:
    branches = header_words(given, "lines.csv") | header_words(given, "transformers.csv")
    if "bus0" not in branches or is_ding0(given):
        return False
    return "v_nom" in header_words(given, "buses.csv") or "pypsa_version" in header_words(given, "network.csv")


def _series(given: Input, name: str, each: Records, column: str) -> pd.DataFrame:
    """A value of each element, in columns, at each snapshot; one row if it does not change."""
    fixed, table = each.number(column, 0), Records.in_folder(given.files, f"{name}-{column}.csv", each.reading, "")
    if not len(table):
        return pd.DataFrame([fixed])
    values = [table.number(own, steady) for own, steady in zip(each.ids, fixed, strict=True)]
    return pd.DataFrame(np.reshape(values, (len(each), len(table))).T, table.ids)


def _fed_in_kva(
    given: Input, parts: Mapping[str, Records], reading: Reading
) -> tuple[dict[str, np.ndarray], list[str]]:
    """For each table, by snapshot and element; and the snapshots' names."""
    series = {name: [_series(given, name, each, part) for part in ("p_set", "q_set")] for name, each in parts.items()}
    every = [frame for pair in series.values() for frame in pair]
    snapshots = [str(each) for each in max(every, key=len).index]
    if {len(frame) for frame in every} - {1, len(snapshots)}:
        reading.faults.append("its time series differ in length; export the network again, into an empty folder")
        reading.settle()
    ones = np.ones((len(snapshots), 1))
    return {
        name: 1000 * parts[name].number("sign", FEEDING[name]) * ones * (p.to_numpy() + 1j * q.to_numpy())
        for name, (p, q) in series.items()
    }, snapshots


def _case(name: str, snapshot: int, parts: Mapping[str, Records], kva: Mapping[str, np.ndarray]) -> pd.DataFrame:
    load, fed = -kva["loads"][snapshot], kva["generators"][snapshot]
    drawn = parts["loads"].rows(bus=parts["loads"].refers("bus"), p_kw=load.real, q_kvar=load.imag)
    made = parts["generators"].rows(
        bus=parts["generators"].refers("bus"), generation_kw=fed.real, generation_kvar=fed.imag
    )
    return pd.DataFrame([*drawn.to_dict("records"), *made.to_dict("records")]).assign(case=name)


def _add_powers(found: Gathered, given: Input, parts: Mapping[str, Records], reading: Reading) -> None:
    kva, snapshots = _fed_in_kva(given, parts, reading)
    net_load = -kva["loads"].real.sum(axis=1) - kva["generators"].real.sum(axis=1)
    peak, trough = int(net_load.argmax()), int(net_load.argmin())
    if len(snapshots) > 1:
        found["case_powers"] += [_case("most_load", peak, parts, kva), _case("least_load", trough, parts, kva)]
        reading.warnings.append(
            f"of its {len(snapshots):,} snapshots, two are used: {snapshots[peak]}, with the most load net of "
            f"generation, as the network as given, and {snapshots[trough]}, with the least, as a second case"
        )
    for name, each in parts.items():
        power = kva[name][peak] * FEEDING[name]
        rows = each.rows(bus=each.refers("bus"), p_kw=power.real, q_kvar=power.imag)
        if name == "generators":
            idle = (power == 0) & ((rated_kw := 1000 * each.number("p_nom", 0)) > 0)
            each.warn(idle, "there is no p_set, so it is idle as given; planning cases without snapshots use p_nom")
            kinds = generator_kinds(each.text("carrier") + each.text("type"))
            rows = rows.assign(p_kw=np.where(idle, rated_kw, power.real), scaling=1.0 - idle, kind=kinds)
        elif name != "loads":
            rows["kind"] = "storage"
        found["loads" if name == "loads" else "generators"].append(rows)


def _slacks(generators: Records, buses: Records, reading: Reading) -> tuple[list[str], Records]:
    """The buses of the sources, and the other generators."""
    control, at = generators.choice("control", CONTROLS, "PQ"), generators.refers("bus")
    slack = control == "Slack"
    generators.warn(slack & (slack.sum() > 1), "each is a source, though PyPSA keeps one Slack in a connected part")
    if reading.options.source and not slack.any():
        sources = [reading.options.source]
    else:
        if len(generators) and not slack.any():
            slack[0] = True
            generators.warn(slack, "no generator's control is Slack, so this first one is the source, as in PyPSA")
        sources = list(dict.fromkeys(at[slack]))
    if not sources and len(buses):
        reading.faults.append(advice("it has no generator; name the source's bus", f"network.source={buses.ids[0]}"))
    held = (control == "PV") & ~slack & ~np.isin(at, sources)
    generators.fault(held, "a voltage-controlled generator is not modelled; make its control PQ, with its q_set")
    return sources, generators.where(~slack)


def read_pypsa(given: Input, reading: Reading) -> Elements:
    tables = {name: Records.in_folder(given.files, f"{name}.csv", reading, "name") for name in TABLES}
    live = {name: each.where(each.flag("active", True)) for name, each in tables.items()}
    found, buses, shunts = Gathered(), tables["buses"], live["shunt_impedances"]
    live["links"].fault(True, "a link is not modelled; replace it by a load and a generator, or set active to False")
    kv = dict(zip(buses.ids, buses.positive("v_nom", 1), strict=True))
    band = {"min_voltage_pu": buses.limit("v_mag_pu_min"), "max_voltage_pu": buses.limit("v_mag_pu_max")}
    found["buses"].append(buses.rows("", kv=buses.positive("v_nom", 1), **band))
    found["lines"].append(line_rows(tables["lines"], kv, tables["line_types"]))
    prefix = clash_prefix(tables["transformers"], "trafo ", tables["lines"])
    found["transformers"].append(transformer_rows(tables["transformers"], kv, tables["transformer_types"], prefix))
    kw_per_siemens = -1000 * shunts.number("sign", -1) * shunts.look_up("bus", kv) ** 2
    drawn = {"p_kw": kw_per_siemens * shunts.number("g", 0), "q_kvar": -kw_per_siemens * shunts.number("b", 0)}
    found["shunts"].append(shunts.rows("", bus=shunts.refers("bus"), **drawn))

    sources, live["generators"] = _slacks(live["generators"], buses, reading)
    set_pu = dict(zip(buses.ids, buses.positive("v_mag_pu_set", 1), strict=True))
    found["sources"].append(pd.DataFrame({"bus": sources, "voltage_pu": [set_pu.get(bus, 1) for bus in sources]}))
    _add_powers(found, given, {name: live[name] for name in FEEDING}, reading)
    for name in (
        "buses-v_mag_pu_set.csv",
        "lines-s_max_pu.csv",
        "transformers-s_max_pu.csv",
        "transformers-phase_shift.csv",
    ):
        if name in given.files:
            reading.warnings.append(f"{name} is not read; the fixed value in {name.split('-')[0]}.csv is used")
    reading.notes.append("read as a PyPSA folder. A rating s_nom is taken as a current at the rated voltage")
    xy = np.column_stack([buses.number(axis, np.nan) for axis in "xy"])
    return found.elements(reading, np.where((xy == 0).all(), np.nan, xy))


FORMAT = Format("a PyPSA folder", is_pypsa, {Elements: read_pypsa})
