"""The profiles of a pandapower network, and those of SimBench, which has a table for each kind of element."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from expt.errors import InputError, Message
from expt.formats.profiles.files import file_tables
from expt.formats.profiles.frames import frame_table, json_table
from expt.formats.profiles.table import Opener, StepTable
from expt.networks.reading import Reading

FRAMES = ("load", "renewables", "powerplants")  # storage is idle
FILES = ("loadprofile.csv", "resprofile.csv", "powerplantprofile.csv")
_IN_JSON = re.compile(r'"profiles\\?":\s*"?\{\s*\\?"')


def _table(entry: Any, place: str, wanted: Collection[str]) -> StepTable:
    if isinstance(entry, pd.DataFrame):
        return frame_table(entry, place, wanted)
    text = entry.get("_object") if isinstance(entry, Mapping) else entry
    if isinstance(text, str):
        return json_table(text, place, wanted)
    raise InputError(place, [Message("it is no table", "give a DataFrame with a row for each step")])


def _net_tables(profiles: Any, wanted: Collection[str]) -> list[StepTable]:
    if not isinstance(profiles, Mapping) or "_object" in profiles:
        return [_table(profiles, "net.profiles", wanted)]
    if not profiles.keys() & set(FRAMES):
        what = f"it has none of SimBench's tables {', '.join(FRAMES)}"
        raise InputError("net.profiles", [Message(what, "give those, or one DataFrame in its place")])
    tables = [_table(profiles[name], f'net.profiles["{name}"]', wanted) for name in FRAMES if name in profiles]
    return [replace(table, is_simbench=True) for table in tables if table.profiles and table.rows]


def net_profiles(net: Mapping[str, Any]) -> Opener | None:
    """Of a live network."""
    profiles = net.get("profiles")
    is_empty = profiles is None or (isinstance(profiles, Mapping | pd.DataFrame) and not len(profiles))
    return None if is_empty else partial(_net_tables, profiles)


def _json_tables(text: str, wanted: Collection[str]) -> list[StepTable]:
    net = json.loads(text)
    net = net.get("_object", net)
    opener = net_profiles(json.loads(net) if isinstance(net, str) else net)
    return opener(wanted) if opener else []


def json_profiles(text: str) -> Opener | None:
    """Of a network whose JSON is sound."""
    return partial(_json_tables, text) if _IN_JSON.search(text) else None


def _folder_tables(paths: list[Path], reading: Reading, wanted: Collection[str]) -> list[StepTable]:
    tables = [table for path in paths if _has_rows(path) for table in file_tables(path, reading, wanted)]
    return [replace(table, is_simbench=True) for table in tables if table.profiles]


def _has_rows(path: Path) -> bool:
    with path.open("rb") as file:
        return len(file.read(2**20).strip().splitlines()) > 1


def folder_profiles(files: Mapping[str, Path], reading: Reading) -> Opener | None:
    """Of a SimBench folder, whose files are given by their names in lower case."""
    paths = [files[name] for name in FILES if name in files]
    return partial(_folder_tables, paths, reading) if paths else None
