"""The planned network as pandapower's own object. This is the one module that needs pandapower."""

import io
import json
import re
from ast import literal_eval
from copy import deepcopy
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.control
import pandapower.timeseries  # so that its classes are among the known ones
import pandas as pd
from pandapower.io_utils import JSONSerializableClass, from_dict_of_dfs

from expt.errors import InputError, Message
from expt.formats.readers.pandapower_tables import OPTIONS, power_mva
from expt.formats.records import Records
from expt.formats.writers.pandapower_build import usual_cells
from expt.formats.writers.pandapower_draft import Draft
from expt.formats.writers.pandapower_json import add_types, opened, table_in
from expt.formats.writers.pandapower_plan import put_plan
from expt.networks.change import Change, Powers
from expt.networks.reading import Reading, ReadOptions

LOADS = ("load", "asymmetric_load", "motor", "ward")
GENERATORS = ("sgen", "asymmetric_sgen")
POWER_COLUMNS = {"load": ("p_mw", "q_mvar"), "sgen": ("p_mw", "q_mvar"), "ward": ("ps_mw", "qs_mvar")}
HOLD_JSON = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")  # columns of a workbook
CONTAINERS = {"tuple": tuple, "set": set, "frozenset": frozenset, "array": np.array, "Index": pd.Index}


def _own_classes(base: Any = JSONSerializableClass) -> dict[str, Any]:
    found = {base.__name__: base} if base.__module__.startswith("pandapower.") else {}
    for each in base.__subclasses__():
        found |= _own_classes(each)
    return found


def _table(entry: Any) -> Any:
    if (frame := table_in(entry)) is None:
        return entry
    if len(frame):
        for column in frame.select_dtypes(object):
            frame[column] = pd.Series(list(map(_revived, frame[column])), frame.index, object)
    stated = entry if isinstance(entry, dict) and "_class" in entry else {}
    if stated.get("is_multiindex") and len(frame):
        tuples = [tuple(literal_eval(each)) for each in frame.index]
        return frame.set_axis(pd.MultiIndex.from_tuples(tuples, names=stated.get("index_names")))
    return frame.rename_axis(stated.get("index_name"))


def _revived(value: Any) -> Any:
    """pandapower's own loader imports what a file names. Here what is not pandapower's own stays plain data."""
    if isinstance(value, list):
        return list(map(_revived, value))
    if not isinstance(value, dict):
        return value
    if not {"_module", "_class", "_object"} <= set(value):
        return {key: _revived(each) for key, each in value.items()}
    module = str(value["_module"])
    name = str(value["_class"])
    content = value["_object"]
    if name == "DataFrame":
        return _table(value)
    if name == "GeoDataFrame":
        features = json.loads(content)["features"]
        return pd.DataFrame([each["properties"] for each in features], [int(each["id"]) for each in features])
    if name == "Series":
        return pd.read_json(io.StringIO(content), typ="series", orient=value.get("orient"), precise_float=True)
    if name in CONTAINERS:
        return CONTAINERS[name](_revived(content))
    if module == "numpy" and re.fullmatch(r"bool_?|(u?int|float)\d+", name):
        return np.dtype(name).type(
            content == "true" if name.startswith("bool") and isinstance(content, str) else content
        )
    if module.startswith("pandapower.") and (known := _own_classes().get(name)):
        state = _revived(json.loads(content) if isinstance(content, str) else content)
        return known.from_dict({key: each for key, each in state.items() if key != "net"})
    return value


def _from_json(data: bytes) -> Any:
    net = pp.create_empty_network()
    _, stored = opened(data)
    del net["format_version"]  # that of an old file is its version
    for name, entry in stored.items():
        is_bare = isinstance(net.get(name), pd.DataFrame) or name.endswith("_geodata")
        found = _revived(entry)
        found = _table(entry) if is_bare and not isinstance(found, pd.DataFrame) else found
        if isinstance(found, pd.DataFrame) or not is_bare:
            net[name] = found
    return net


def _from_workbook(data: bytes) -> Any:
    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0)
    hidden = {name: f"{name} as text" for name in HOLD_JSON}  # from the loader that would import what they name
    settings = sheets.pop("parameters")["parameter"] if "parameter" in sheets.get("parameters", ()) else None
    net = from_dict_of_dfs({name: sheet.rename(columns=hidden) for name, sheet in sheets.items()})
    if settings is not None:
        del net["format_version"]
        net.update(settings.dropna())
    for name in set(sheets) & set(net):
        if isinstance(table := net[name], pd.DataFrame):
            table = table.rename(columns={text: own for own, text in hidden.items()})
            net[name] = table
            for column in set(table) & set(HOLD_JSON):
                read = (lambda text: text) if column == "geo" else (lambda text: _revived(json.loads(text)))
                cells = [read(cell) if isinstance(cell, str) else None for cell in table[column]]
                table[column] = pd.Series(cells, table.index, object)
    return net


def _copy_of(original: Any) -> Any:
    if isinstance(original, pp.pandapowerNet):
        return deepcopy(original)
    if not isinstance(original, bytes):
        (net := pp.create_empty_network()).update(deepcopy(original or {}))
        return net
    try:
        net = _from_workbook(original) if original.startswith(b"PK") else _from_json(original)
        pp.convert_format(net)
    except (KeyError, TypeError, ValueError, AttributeError, SyntaxError) as error:
        message = Message(
            f"pandapower {pp.__version__} cannot take it ({error!r:.120})", "save it again with that version"
        )
        raise InputError("the network's file", [message]) from None
    return net


def _sum_pu(net: Any, tables: tuple[str, ...], buses: list[int]) -> Powers:
    found = np.zeros(len(buses) + 1, complex)  # the last is for buses that are left out
    for name in tables:
        rows = Records(name, net[name], Reading("", ReadOptions()))
        p_mw, q_mvar = power_mva(rows)
        share = rows.number("scaling", 1) * rows.flag("in_service", True)
        np.add.at(found, _positions(net[name], buses), (p_mw + 1j * q_mvar) * share)
    return found[:-1]


def _positions(table: pd.DataFrame, buses: list[int]) -> np.ndarray:
    position = {bus: row for row, bus in enumerate(buses)}
    return np.array([position.get(bus, -1) for bus in table["bus"]], int)


def _scale(net: Any, tables: tuple[str, ...], buses: list[int], wanted_pu: Powers, kept: int) -> None:
    """Scale what is at each bus to the wanted sum. The last `kept` rows of the first table are the plan's own."""
    main = tables[0]
    own = net[tables[0]].iloc[len(net[tables[0]]) - kept :]
    net[main] = net[main].drop(own.index)
    given = _sum_pu(net, tables, buses)
    factors = []
    for part in (np.real, np.imag):
        factor = np.divide(part(wanted_pu), part(given), np.ones(len(buses)), where=part(given) != 0)
        # Nothing changes its sign: a motor scaled below zero would go on drawing reactive power.
        factors.append(np.append(np.maximum(factor, 0), 1))
    for name in tables:
        for column, factor in zip(POWER_COLUMNS.get(name, ["scaling"]), factors, strict=False):
            net[name][column] = net[name][column] * factor[_positions(net[name], buses)]
    rest = (wanted_pu - _sum_pu(net, tables, buses)).round(10)
    net[main] = pd.concat([net[main], own]) if kept else net[main]
    draft = Draft(net)
    for bus in np.flatnonzero(rest).tolist():
        power = {"p_mw": rest[bus].real, "q_mvar": rest[bus].imag, "in_service": True}
        draft.add(main, None, name="rest of the case", bus=buses[bus], **power | usual_cells(draft, main))
    net.update(draft.edited())


def _put_case(net: Any, change: Change, number: int, buses: list[int]) -> None:
    case = change.cases[number]
    before = change.before
    if not np.array_equal(case.load_pu, before.load_pu):
        _scale(net, LOADS, buses, case.load_pu, 0)
    if not (case.as_given and np.array_equal(case.generation_pu, before.generation_pu)):
        net.storage["scaling"] = 0.0
        for name in GENERATORS:
            net[name]["scaling"] = 1.0
        _scale(net, GENERATORS, buses, case.generation_pu, int(change.added_pu.any(axis=0).sum()))
    for column in net.load.filter(regex="^const_"):
        net.load[column] = 0.0
    for key in OPTIONS:
        net.user_pf_options.pop(key, None)


def planned_net(change: Change, case: int | None = None) -> Any:
    net = _copy_of(change.original)
    buses = put_plan(draft := Draft(net), change, case)
    net.update(draft.edited())
    add_types(draft, net.get("std_types"))
    if draft.profiles:
        net["profiles"] = draft.profiles.frame()
    net["f_hz"] = draft.hertz  # a workbook's is NumPy's number, which to_json would write as an object
    if case is not None:
        _put_case(net, change, case, buses)
    return net


def as_json(net: Any) -> str:
    return str(pp.to_json(net))
