"""Writing files so that each appears whole or not at all."""

import json
import math
import os
import re
import uuid
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import InputError

# A spreadsheet runs a cell that starts like this, unless it is just a number.
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?$)\s*[-=+@]")


def write(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def jsonable(value: Any) -> Any:
    """Plain Python values, with null for a number that does not exist."""
    if isinstance(value, dict):
        return {key: jsonable(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [jsonable(inner) for inner in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: Any) -> None:
    write(path, json.dumps(jsonable(value), indent=1) + "\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(_as_text))
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel takes a file for UTF-8 only if it starts with the mark.
    write(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def claim(folder: Path, chosen: bool) -> Path:
    """Make the folder. Unless the user chose it, it is one that no other run has."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        for attempt in count(1):
            candidate = folder if attempt == 1 else folder.with_name(f"{folder.name}-{attempt}")
            try:
                candidate.mkdir(exist_ok=chosen)
                break
            except FileExistsError:
                if chosen:
                    raise
        probe = candidate / f".probe-{uuid.uuid4().hex[:8]}"
        write(probe, "x")
        probe.unlink()
    except OSError as error:
        cure = "choose another with hydra.run.dir=FOLDER (hydra.sweep.dir= with -m)"
        raise InputError("the command", [f"the folder {folder} cannot be written ({error.strerror}); {cure}"]) from None
    return candidate


class FileList(list[Path]):
    """The files written to one folder, for MLflow to keep."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def file(self, name: str) -> Path:
        self.append(self.folder / name)
        return self[-1]
