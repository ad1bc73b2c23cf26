"""Which files of a folder expt wrote. Every folder of results says so in its run.json."""

import base64
import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

RECORD = "run.json"
_HYDRAS = [f".hydra/{name}.yaml" for name in ("config", "hydra", "overrides")]
# Up to version 0.2, a run listed its folder of tables by one name, and a sweep or a study listed nothing.
_EARLY_TABLES = "buses lines transformers substations generators shunts cases stages conductors reconductoring"
_EARLY_FOLDERS = [
    ("summary.csv", r".*runs,feasible,best,mean,.*,status", r"(summary|tables?_\w+)\.csv"),
    ("trials.csv", r"trial,state,mean_cost,.*", r"trials\.csv|tuned\.yaml|tuning\.json"),
]


def read_record(folder: Path) -> dict[str, Any]:
    """What run.json holds, or nothing if the folder has no sound one."""
    with suppress(OSError, ValueError):
        if isinstance(record := json.loads((folder / RECORD).read_text(encoding="utf-8")), dict):
            return record
    return {}


def sha256_of(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _of_an_early_run(folder: Path, listed: list[str]) -> list[str]:
    names = ["result.json", *_HYDRAS]
    for name in listed:
        if (folder / name).is_dir():
            names += [f"{name}/{table}.csv" for table in _EARLY_TABLES.split()]
        else:
            names.append(name)
    return names


def _of_an_early_report(folder: Path) -> list[str]:
    """The page, if it bears our name, and the pictures that are in it."""
    with suppress(OSError):
        page = (folder / "report.html").read_bytes()
        if re.search(rb"Made with expt \d", page):
            pictures = [file.name for file in folder.glob("*.png") if base64.b64encode(file.read_bytes()) in page]
            return ["report.html", *pictures]
    return []


def _of_an_early_sweep_or_study(folder: Path) -> list[str]:
    """The files of a sweep or a study that listed none. It is known by the header of its table."""
    for table, header, written in _EARLY_FOLDERS:
        with suppress(OSError), (folder / table).open(encoding="utf-8-sig", errors="replace") as opened:
            if re.fullmatch(header, opened.readline().strip()):
                tables = [file.name for file in folder.iterdir() if re.fullmatch(written, file.name)]
                return _HYDRAS + tables + _of_an_early_report(folder)
    return []


def own_files(folder: Path) -> dict[str, str]:
    """The files that expt wrote and that nobody has changed since: their paths in the folder, and their SHA-256."""
    record = read_record(folder)
    is_ours = {"format", "versions", "files"} <= set(record) and isinstance(record["files"], list)
    recorded = record.get("sha256") if is_ours else None
    if isinstance(recorded, dict):
        names = list(recorded)
    elif is_ours:
        names = _of_an_early_run(folder, list(map(str, record["files"])))
    else:
        names = _of_an_early_sweep_or_study(folder)
    if is_ours:
        names.append(RECORD)
    found = {}
    for name in names:
        file = folder / name
        if file.is_file() and not file.is_symlink() and file.resolve().is_relative_to(folder.resolve()):
            found[name] = sha256_of(file)
    if isinstance(recorded, dict):
        return {name: digest for name, digest in found.items() if recorded.get(name, digest) == digest}
    return found
