"""Writing files so that each appears whole or not at all."""

import csv
import io
import json
import math
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import InputError, Message, is_disk_full

# A spreadsheet runs a cell that starts like this, unless it is just a number.
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?$)\s*[-=+@]")
# By a column's name: its significant digits, and its most decimals, below which there is only noise.
_DIGITS = {
    re.compile(r"[xy](_k?m)?|longitude|latitude"): (13, 12),
    re.compile(r"[^.]+_(million_usd|mva|kva|kvar|kw|mw|mwh|km|m|a|pu|percent|years)|power_factor"): (7, 9),
    re.compile(r"[^.]+_v"): (10, 4),
    re.compile(r"p_value"): (10, 300),
    re.compile(r"[^.]+_usd|price"): (12, 2),
    re.compile(r"[^.]+_s"): (4, 22),
    re.compile(r"std"): (10, 6),
    re.compile(r".*", re.DOTALL): (10, 22),  # such as a total, by which runs are told apart
}


@contextmanager
def _partial(path: Path) -> Iterator[Path]:
    """A hidden file that takes the path's place once it is written."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write(path: Path, content: str | bytes) -> None:
    with _partial(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def write_parts(path: Path, parts: Iterable[str]) -> None:
    with _partial(path) as partial, partial.open("wb") as file:
        file.writelines(part.encode() for part in parts)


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


def as_text(cell: object) -> object:
    """The cell, with an apostrophe if a spreadsheet would run it."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _to_digits(values: np.ndarray, digits: int, max_decimals: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, max_decimals)
        return np.where(np.isfinite(values), np.rint(values * scale) / scale + 0.0, values)


def rounded(table: pd.DataFrame, alike: tuple[int, int] | None = None) -> pd.DataFrame:
    """The table with each figure to the digits that it deserves, or with all `alike`."""

    def shortened(column: pd.Series) -> pd.Series:
        digits = alike or next(found for pattern, found in _DIGITS.items() if pattern.fullmatch(str(column.name)))
        if pd.api.types.is_float_dtype(column):
            return pd.Series(_to_digits(column.to_numpy(float, na_value=np.nan), *digits), column.index)
        if column.dtype == object and pd.api.types.infer_dtype(column, skipna=False) != "string":
            cells = [float(_to_digits(np.array(each), *digits)) if isinstance(each, float) else each for each in column]
            return pd.Series(cells, column.index, object)
        return column

    found = table.copy()
    for position in range(table.shape[1]):
        found.isetitem(position, shortened(table.iloc[:, position]).array)
    return found


def _csv_text(table: pd.DataFrame, is_input: bool = False, has_header: bool = True) -> str:
    table = rounded(table, (13, 22) if is_input else None)
    safe = table.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(as_text))
    for position in np.flatnonzero(safe.dtypes == "float64"):  # Python prints a float sooner than NumPy, and alike
        safe.isetitem(position, safe.iloc[:, position].astype(object).array)
    return safe.to_csv(index=False, header=has_header, lineterminator="\n")


def write_csv(path: Path, table: pd.DataFrame, is_input: bool = False) -> None:
    """A table that `is_input` to another run loses only its last digits, so that a limit just kept stays kept."""
    text = _csv_text(table, is_input)
    # Excel takes a file for UTF-8 only if it starts with the mark.
    write(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_csv_in_blocks(path: Path, blocks: Iterable[pd.DataFrame]) -> None:
    """A table of figures that comes some rows at a time."""
    write_parts(path, (_csv_text(block, has_header=not number) for number, block in enumerate(blocks)))


def _csv_line(texts: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(as_text, texts))
    return line.getvalue()


def write_long_csv(path: Path, header: Sequence[str], blocks: Iterable[tuple[Sequence[str], list[str]]]) -> None:
    """A table that comes some rows at a time: a label for each row or for none, and each row's figures as text."""

    def parts() -> Iterator[str]:
        line = _csv_line(header)
        yield line if line.isascii() else f"\ufeff{line}"
        for labels, rows in blocks:
            if labels:
                rows = [f"{_csv_line([label])[:-1]},{row}" for label, row in zip(labels, rows, strict=True)]
            yield "\n".join(rows) + "\n"

    write_parts(path, parts())


def read_csv(path: Path, **options: Any) -> pd.DataFrame:
    """Read each figure to its last digit, which pandas does unasked from version 3.1 on."""
    is_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    if not is_exact:
        options["float_precision"] = "round_trip"
    return pd.read_csv(path, **options)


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
        if is_disk_full(error):
            raise OSError(error.errno, error.strerror, str(folder / "a file")) from None
        hint = "choose another with hydra.run.dir=FOLDER (hydra.sweep.dir= with -m)"
        raise InputError(
            "the command", [Message(f"the folder {folder} cannot be written ({error.strerror})", hint)]
        ) from None
    return candidate


@contextmanager
def claimed(folder: Path, chosen: bool) -> Iterator[Path]:
    """As `claim`, but a folder that was made for nothing is removed again."""
    was_there = chosen and folder.exists()
    path = claim(folder, chosen)
    try:
        yield path
    finally:
        if not was_there:
            with suppress(OSError):  # unless it is empty
                path.rmdir()
