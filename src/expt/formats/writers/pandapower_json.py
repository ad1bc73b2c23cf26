"""The planned network as pandapower's JSON, written without pandapower."""

import json
import math
import uuid
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from expt.formats.readers.pandapower import frame_in
from expt.formats.text import decode
from expt.formats.writers.pandapower_draft import Draft, rounded, typed
from expt.formats.writers.pandapower_plan import put_plan
from expt.formats.writers.pandapower_profiles import OF_GENERATORS, OF_LOADS
from expt.formats.writers.profiles import TIME, WrittenProfiles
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


def _profiles_entry(profiles: WrittenProfiles, text: str) -> dict[str, Any]:
    dtypes = {name: "object" if name == TIME else "float64" for name in profiles.header}
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": text, "orient": "split", "dtype": dtypes}


def _profiles_parts(profiles: WrittenProfiles) -> Iterator[str]:
    """The table as pandas' JSON, some steps at a time."""
    top = {"columns": profiles.header, "index": list(range(profiles.table.steps))}
    yield json.dumps(top, separators=(",", ":")).removesuffix("}") + ',"data":['
    for number, (stamps, rows) in enumerate(profiles.blocks()):
        if stamps:
            rows = [f"{json.dumps(stamp)},{row}" for stamp, row in zip(stamps, rows, strict=True)]
        yield f"{',' if number else ''}[{'],['.join(rows)}]"
    yield "]}"


def planned_json_parts(change: Change) -> Iterator[str]:
    """The text of `planned_json` in parts, as profiles may be long. Any error is raised by the call itself."""
    if change.original is None:
        net: dict[str, Any] = dict(EMPTY)
        file = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": net}
    else:
        file, net = opened(change.original)
    names = [*EDITED, "bus_geodata", "line_geodata"]
    if change.before.profiles:
        names += [*OF_LOADS, *OF_GENERATORS]
    others = {name: net.get(name) for name in ("f_hz", "profiles")}
    draft = Draft({name: table_in(net.get(name)) for name in names} | others)
    put_plan(draft, change)
    net |= {name: _entry(frame, net.get(name)) for name, frame in draft.edited().items()}
    add_types(draft, net.get("std_types"))
    if not draft.profiles:
        return iter([json.dumps(file, indent=2)])
    mark = uuid.uuid4().hex
    net["profiles"] = _profiles_entry(draft.profiles, mark)
    head, tail = json.dumps(file, indent=2).split(mark)
    within_quotes = (json.dumps(part)[1:-1] for part in _profiles_parts(draft.profiles))
    return chain([head], within_quotes, [tail])


def planned_json(change: Change) -> str:
    """The user's own JSON file with the plan in it or, if there is none, a network built from the grid."""
    return "".join(planned_json_parts(change))
