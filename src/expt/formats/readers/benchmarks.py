"""The public p-median files: the OR-Library's graphs and capacitated sets, and Lorena's."""

import re

import numpy as np

from expt.errors import InputError, Message
from expt.formats.interface import Format, Input
from expt.networks.points import MAX_POINTS, Points
from expt.networks.reading import Reading

Rows = list[tuple[int, list[str]]]  # each with its number in the file


def is_benchmark(given: Input) -> bool:
    """One to three whole numbers alone on the first line, and more numbers on the next."""
    return bool(re.match(r"\s*\d+([ \t]+\d+){0,2}[ \t]*\n\s*[-\d.,]+[ \t]+[-\d.,]+", given.text[:1000]))


def _figures(cells: list[str], names: list[str]) -> list[float] | None:
    """A row's figures, if it has one for each of these columns. Only coordinates may be negative."""
    try:
        figures = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None
    if len(figures) != len(names):
        return None
    for name, figure in zip(names, figures, strict=True):
        if not abs(figure) < 1e12 or (figure < 0 and name not in ("x", "y")):
            return None
    return figures


def _block(rows: Rows, count: float, columns: str, reading: Reading) -> np.ndarray:
    """Exactly `count` rows with these columns. No such file has thousands separators, so a comma is decimal."""
    names = columns.split()
    if len(rows) != count:
        what = f"it announces {count:,.0f} rows of {columns} and has {len(rows):,}"
        reading.errors.append(Message(what, "correct the one or the other"))
    values = []
    for number, cells in rows:
        figures = _figures(cells, names)
        if figures is None:
            reading.errors.append(Message(f'row {number} is "{" ".join(cells)[:50]}"', f"give {columns}, as numbers"))
        values.append(figures)
    reading.raise_errors()
    return np.array(values).reshape(len(rows), len(names))


def _graph(rows: Rows, reading: Reading) -> Points:
    count, edges, medians = _block(rows[:1], 1, "points edges medians", reading)[0].astype(int)
    listed = _block(rows[1:], edges, "from to length", reading)
    for row in np.flatnonzero(((listed[:, :2] < 1) | (listed[:, :2] > count) | (listed[:, :2] % 1 > 0)).any(axis=1)):
        reading.errors.append(
            Message(f"row {rows[row + 1][0]}: the edge has an end that is not a point", f"give 1 to {count}")
        )
    if not 0 < count <= MAX_POINTS:
        reading.errors.append(Message(f"it announces {count:,} points", f"give 1 to {MAX_POINTS:,}"))
    reading.raise_errors()
    last = {tuple(sorted(row[:2])): row[2] for row in listed}  # of a repeated edge, the last counts
    reading.notes.append("read as an OR-Library graph: distances are shortest paths, and every demand is 1")
    ends = np.array(list(last), int).reshape(-1, 2) - 1
    return Points.of(
        np.ones(count), np.inf, edges=ends, edge_length=np.array(list(last.values())), medians=int(medians)
    )


def _capacitated(rows: Rows, reading: Reading) -> Points:
    """The points of a capacitated instance. It starts with its number and its best known value, which is not read."""
    starts = [k for k, (_, cells) in enumerate(rows) if len(cells) == 2]
    chosen = reading.options.instance or (1 if len(starts) == 1 else 0)
    if not 1 <= chosen <= len(starts):
        what = f"it holds {len(starts)} instances"
        hint = f"choose one, from network.instance=1 to {len(starts)}"
        raise InputError(reading.subject, [Message(what, hint, overrides=("network.instance=1",))])
    own = rows[starts[chosen - 1] + 1 : [*starts, len(rows)][chosen]]
    count, medians, capacity = _block(own[:1], 1, "points medians capacity", reading)[0]
    table = _block(own[1:], count, "id x y demand", reading)
    if not len(table) or (table[:, 0] != np.arange(count) + 1).any():
        raise InputError(
            reading.subject,
            [Message(f"the points of instance {chosen} are not numbered from 1 in order", "number them so")],
        )
    reading.notes.append(f"read as instance {chosen} of an OR-Library capacitated set: distances are rounded down")
    return Points.of(table[:, 3], capacity, xy=table[:, 1:3], rounded_down=True, medians=int(medians))


def _lorena(rows: Rows, reading: Reading) -> Points:
    count, medians = _block(rows[:1], 1, "points medians", reading)[0]
    table = _block(rows[1:], count, "x y capacity demand", reading)
    reading.notes.append("read as one of Lorena's instances: x, y, capacity and demand, in the file's own units")
    return Points.of(table[:, 3], table[:, 2], xy=table[:, :2], medians=int(medians))


def read_benchmark(given: Input, reading: Reading) -> Points:
    text = given.text
    rows = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(rows[0][1]) > 1 and (reading.options.instance or 1) != 1:
        reading.errors.append(Message("it holds one instance", "drop network.instance"))
    by_first_row = {1: _capacitated, 2: _lorena, 3: _graph}  # how many numbers it has
    points = by_first_row[len(rows[0][1])](rows, reading)
    if reading.options.capacity is not None:
        points.capacity[:] = reading.options.capacity
    return points


FORMAT = Format("a p-median benchmark", is_benchmark, {Points: read_benchmark}, by_guess=True)
