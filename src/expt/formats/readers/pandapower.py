"""A pandapower network in JSON or XLSX. It is read as plain data: nothing that the file names is imported or run."""

import io
import json
import re
import zipfile
from contextlib import suppress
from typing import Any

import pandas as pd

from expt.errors import InputError, Message
from expt.formats.interface import Format, Input
from expt.formats.profiles.simbench import json_profiles
from expt.formats.profiles.table import Opener
from expt.formats.readers.pandapower_tables import elements_of
from expt.formats.records import frame_of
from expt.formats.tables.files import is_not_profiles, read_sheets
from expt.formats.text import parse_json
from expt.networks.elements import Elements
from expt.networks.reading import Reading

TABLES = {"bus", "line", "ext_grid"}


def _sheet_names(data: bytes) -> set[str]:
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(data)).open("xl/workbook.xml") as listing:
        return set(re.findall(r'sheet [^>]*?\bname="(\w+)"', listing.read(10**6).decode()))
    return set()


def is_pandapower(given: Input) -> bool:
    if given.data.startswith(b"PK"):
        return _sheet_names(given.data) >= {"bus", "ext_grid"} or _sheet_names(given.data) >= {"bus", "dtypes"}
    return given.text.lstrip().startswith("{") and ("pandapowerNet" in given.text or set(given.json) >= TABLES)


def frame_in(entry: Any) -> pd.DataFrame | None:
    """A table in any of the layouts that pandapower has had, or None for what is not a table."""
    if isinstance(entry, dict) and entry.get("_class") in ("DataFrame", "GeoDataFrame"):
        entry = entry["_object"]
    if isinstance(entry, str) and entry.startswith("{"):
        entry = json.loads(entry)
    if not isinstance(entry, dict):
        return None
    if {"columns", "index", "data"} <= set(entry):
        return pd.DataFrame(entry["data"], pd.Index(list(map(_label, entry["index"]))), entry["columns"], object)
    if entry and all(isinstance(column, dict) for column in entry.values()):
        frame = pd.DataFrame(entry, dtype=object)
        return frame.sort_index(key=lambda index: index.astype(int)) if all(map(str.isdigit, frame.index)) else frame
    return None


def _label(index: object) -> object:
    return str(index) if isinstance(index, list) else index


def _from_json(text: str, reading: Reading) -> dict[str, Any]:
    net = parse_json(text, reading.subject)
    try:
        net = net.get("_object", net)
        net = json.loads(net) if isinstance(net, str) else net
        wanted = {name: entry for name, entry in net.items() if not name.startswith(("res_", "_"))}
        frames = {name: frame_in(entry) for name, entry in wanted.items() if name not in ("std_types", "profiles")}
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        message = Message(f"its tables are not as pandapower writes them ({error!r:.80})", "save it again with to_json")
        raise InputError(reading.subject, [message]) from None
    return wanted | {name: frame for name, frame in frames.items() if frame is not None}


def _from_workbook(given: Input, reading: Reading) -> dict[str, Any]:
    sheets = read_sheets(given.path, reading.options.encoding, is_wanted=is_not_profiles)
    frames = {sheet.name: frame_of(sheet) for sheet in sheets}
    return {name: _indexed(frame) for name, frame in frames.items() if len(frame)}


def _indexed(frame: pd.DataFrame) -> pd.DataFrame:
    """The sheet indexed by its first column, which has no name. Rows typed without it count from 0."""
    if frame.columns[0].lower() in ("", "index", "id", "unnamed: 0"):
        return frame.iloc[:, 1:].set_axis(frame.iloc[:, 0])
    return frame.reset_index(drop=True)


def _settings(table: pd.DataFrame) -> dict[str, Any]:
    """Settings that were stored as a table: down one column, or along one row."""
    return {} if table.empty else dict(table["parameter"] if "parameter" in table else table.iloc[0])


def read_pandapower(given: Input, reading: Reading) -> Elements:
    net = _from_workbook(given, reading) if given.data.startswith(b"PK") else _from_json(given.text, reading)
    reading.original = given.data
    if isinstance(net.get("parameters"), pd.DataFrame):
        net |= _settings(net.pop("parameters"))
    if isinstance(net.get("user_pf_options"), pd.DataFrame):
        net["user_pf_options"] = _settings(net["user_pf_options"])
    return elements_of(net, reading)


def _profiles(given: Input, _: Reading) -> Opener | None:
    return None if given.data.startswith(b"PK") else json_profiles(given.text)


FORMAT = Format("a pandapower network", is_pandapower, {Elements: read_pandapower}, profiles=_profiles)
