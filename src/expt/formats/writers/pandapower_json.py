"""The planned network as pandapower's JSON, written without pandapower."""

import json
import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from expt.formats.readers.pandapower import frame_in
from expt.formats.text import decode
from expt.formats.writers.pandapower_draft import Draft, rounded, typed
from expt.formats.writers.pandapower_plan import put_plan
from expt.networks.change import Change

EDITED = ("bus", "line", "trafo", "trafo3w", "impedance", "switch", "sgen", "shunt", "gen", "ext_grid", "controller")
# pandapower brings a file of an earlier version up to its own.
EMPTY = {"version": "3.0.0", "format_version": "3.0.0", "name": "", "f_hz": 50.0, "sn_mva": 1.0}


def opened(data: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    """The whole file, and the part of it that has the tables."""
    file = json.loads(decode(data, "the network", None))
    if isinstance(file.get("_object"), str):
        net = json.loads(file["_object"])
        return net, net
    return file, file.get("_object", file)


def table_in(entry: Any) -> pd.DataFrame | None:
    """The table in an entry of the file, with the types that it states. Its cells stay plain data."""
    if (frame := frame_in(entry)) is None:
        return None
    with suppress(TypeError, ValueError):
        frame.index = frame.index.astype(np.int64)
    stated = entry.get("dtype") if isinstance(entry, dict) and "_class" in entry else None
    return typed(frame, stated if isinstance(stated, dict) else {})


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def _cells(column: pd.Series) -> list[Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        return np.where(np.isfinite(values), values, np.array(None)).tolist()
    return [cell if cell is None or isinstance(cell, str) else _cell(cell) for cell in column.tolist()]


def _entry(frame: pd.DataFrame, old: Any) -> Any:
    """The table in the layout of the one that it replaces."""
    cells = {str(name): _cells(frame[name]) for name in frame}
    if old is not None and not (isinstance(old, dict) and "_class" in old):
        columns = {name: dict(zip(map(str, frame.index), each, strict=True)) for name, each in cells.items()}
        return json.dumps(columns) if isinstance(old, str) else columns
    table = {"columns": list(cells), "index": frame.index.tolist(), "data": list(zip(*cells.values(), strict=True))}
    return (old or {"_module": "pandas.core.frame", "_class": "DataFrame"}) | {
        "_object": json.dumps(table, default=str),
        "orient": "split",
        "dtype": {str(name): str(dtype) for name, dtype in frame.dtypes.items()},
    }


def add_types(draft: Draft, library: Any) -> None:
    for (table, name), figures in draft.types.items():
        if isinstance(library, dict) and isinstance(library.get(table), dict):
            own = {key: rounded(x) for key, x in figures.items()}
            library[table].setdefault(name, own)


def planned_json(change: Change) -> str:
    """The user's own JSON file with the plan in it or, if there is none, a network built from the grid."""
    if change.original is None:
        net: dict[str, Any] = dict(EMPTY)
        file = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": net}
    else:
        file, net = opened(change.original)
    names = (*EDITED, "bus_geodata", "line_geodata")
    draft = Draft({name: table_in(net.get(name)) for name in names} | {"f_hz": net.get("f_hz")})
    put_plan(draft, change)
    net |= {name: _entry(frame, net.get(name)) for name, frame in draft.edited().items()}
    add_types(draft, net.get("std_types"))
    return json.dumps(file, indent=2)
