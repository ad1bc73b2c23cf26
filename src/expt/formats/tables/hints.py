"""Advice on what a table leaves open. A guess is only ever offered as keys: none is applied unasked."""

import re
from collections.abc import Iterable
from itertools import pairwise, permutations, product

import numpy as np

from expt.errors import advice, listed
from expt.formats.tables.grid_vocabulary import LINES
from expt.formats.tables.headers import LESS_USUAL, Header, Match, splits, written_unit
from expt.formats.tables.layout import is_worded
from expt.formats.tables.numbers import readings
from expt.formats.tables.sheets import Cell, Sheet
from expt.formats.tables.vocabulary import Column
from expt.networks.reading import ReadOptions

FEWEST_KW = 10  # where no load reaches this, they are likely in MW
DEGREES = "network.crs=EPSG:4326"
_FIGURE = r"(\d+(?:[.,]\d+)?)"


def stated(sheets: Iterable[Sheet], unit: str) -> float | None:
    """The voltage in "kv" or the base in "mva" that a title, a comment or a script's variable gives."""
    variable = {"kv": r"v_?base|base_?k?v|kv_?b(?:ase)?|vb|kv|vn(?:om)?", "mva": r"base_?mva|mva_?b(?:ase)?|s_?base"}
    for sheet in sheets:
        titles = [str(cell) for row in sheet.rows[:5] for cell in row if isinstance(cell, str)]
        columns = [pair for above, row in pairwise(sheet.rows[:3]) for pair in zip(above, row, strict=False)]
        titles += [f"{name}={cell}" for name, cell in columns if "base" in str(name).lower()]
        text = "\n".join([*titles, sheet.name, sheet.remarks])
        for form in (rf"{_FIGURE} ?{unit}\b", rf"\b(?:{variable[unit]})(?:_?{unit})? *[=:] *{_FIGURE}"):
            for found in re.findall(form, text, re.IGNORECASE):
                value = float(found.replace(",", "."))
                value /= 1000 if unit == "kv" and value >= 1000 else 1  # a script's base in volts
                if 0.1 < value < 1000:
                    return value
    return None


def _figures(cells: list[Cell]) -> list[float]:
    return [next(iter(found.values())) for cell in cells if (found := readings(cell))]


def looks_like_degrees(values: Iterable[float]) -> bool:
    """Whether they lie close together, to several decimals, within the range of a longitude."""
    known = np.array([value for value in values if np.isfinite(value)])
    if len(known) < 2 or np.abs(known).max() > 180:
        return False
    fine = np.abs(known * 10 - np.round(known * 10)) > 1e-6
    return bool(np.ptp(known) < (5 if np.abs(known).min() > 10 else 1) and fine.mean() >= 0.5)


def _likely_unit(column: Column, figures: list[float], header: Header, options: ReadOptions) -> str:
    units = [unit for unit in column.units if unit != "deg"]
    largest = max(map(abs, figures), default=0)
    if column.key in ("p", "q", "s", "generation", "generation_q"):
        if column.key != "p" and (active := header.matches.get("p")):
            return {"mw": units[1], "w": units[2], "pu": units[-1]}.get(active[0].unit, units[0])
        return units[0] if largest >= FEWEST_KW else "pu" if options.base_mva and "pu" in units else units[1]
    if column.key in ("x", "y") and "m" in units:
        return "m" if largest > 2000 else "km"
    if "ohm" in units and (known := header.matches.get("r")):
        return known[0].unit
    return "pu" if "ohm" in units and _look_per_unit(figures, options) else units[0]


def _look_per_unit(figures: Iterable[float], options: ReadOptions) -> bool:
    """Impedances that were divided by a base are small, and have more decimals than anyone measures."""
    values = np.array(list(figures) or [1.0])
    return bool(options.base_mva or (values.max() < 1 and np.mean(np.abs(values - values.round(4)) > 1e-12) > 0.5))


def missing(
    sheet: Sheet, header: Header, cells: list[list[Cell]], choices: list[Column], options: ReadOptions
) -> tuple[str, tuple[str, Match] | None]:
    """What to say when none of these columns is there, and the column that its key takes for one of them."""
    used = {match.position for matches in header.matches.values() for match in matches}
    spare = [(k, cell) for k, cell in enumerate(header.cells) if cell and k not in used]
    ours = [column.header(unit) for column in choices for unit in list(column.units)[:2] if unit != "deg"]

    def offer(text: str, column: Column, k: int) -> tuple[str, tuple[str, Match]]:
        unit, cell = _likely_unit(column, _figures(cells[k]), header, options), header.cells[k]
        key = f"network.columns.{column.header(unit)}={cell}"
        others = [column.header(other) for other in list(column.units)[:4] if other not in (unit, "deg", "")]
        others[:1] = [f'"network.columns.{other}={cell}"' for other in others[:1]]
        text += f' "{key}"' + (f", where the unit is only an example (or {listed(others)})" if others else "")
        return advice(f"{sheet.place}: {text}", key), (column.key, Match(k, cell, unit, LESS_USUAL))

    for column, (k, cell) in product(choices, spare):
        for name, unit in splits(cell):
            if name in column.names | column.also:
                if unit:
                    text = f'column "{cell}" is in {unit}, which does not fit; give it in {listed(column.units)}'
                    return f"{sheet.place}: {text}", None
                if "km" in column.units and column.key in "xy" and looks_like_degrees(_figures(cells[k])):
                    text = f"x and y name no unit, and look like degrees; if x is the longitude, add {DEGREES}"
                    return advice(f"{sheet.place}: {text}", DEGREES), None
                return offer(f'column "{cell}" names no unit; put the unit in its header, or add', column, k)
    text = f"there is no column {' or '.join(ours)} among {listed(filter(None, header.cells), 20)}; "
    likely = [k for k, _ in spare if _figures(cells[k]) or not any(choices[0].units)]
    # One column cannot be both R and X, and one in per unit is as likely a voltage.
    lacks_both = "ohm" in choices[0].units and not {"r", "x"} & set(header.matches)
    if len(likely) == 1 and not lacks_both and written_unit(header.cells[likely[0]]) != "pu":
        return offer(f"{text}say which it is, as in", choices[0], likely[0])
    keys = " or ".join(f'"network.columns.{key}=HEADER"' for key in ours[:2])
    return f"{sheet.place}: {text}say which it is{', and its unit' * (len(ours) > 1)}, as in {keys}", None


def _matrix(sheet: Sheet) -> np.ndarray:
    """The columns of the rows that are all figures."""
    rows = [_figures(row[sheet.indent :][: sheet.width]) for row in sheet.rows[:1000]]
    whole = [row for row in rows if len(row) == sheet.width]
    return np.array(whole if 2 * len(whole) > sum(map(bool, rows)) else []).reshape(-1, max(sheet.width, 1)).T


def _ends(columns: np.ndarray, is_named: bool) -> int | None:
    """The first of two neighbouring columns that could be the ends of lines."""
    fits = [
        k
        for k in range(min(len(columns) - 3, 2))
        if not (columns[k : k + 2] % 1).any()
        and (columns[k] != columns[k + 1]).all()
        and len(np.unique(columns[k : k + 2])) > columns.shape[1] / 2
    ]
    chained = [k for k in fits if sum(np.isin(a, b).mean() for a, b in permutations(columns[k : k + 2])) > 0.9]
    return chained[-1] if chained else fits[-1] if fits and is_named else None


def _powers(columns: np.ndarray, free: list[int]) -> dict[int, str]:
    """The two neighbouring columns that are most like loads: those with the most figures that differ."""
    pairs = [k for k in free if k + 1 in free and len(set(columns[k])) > 1 and len(set(columns[k + 1])) > 1]
    pairs = [
        k for k in pairs if not set(columns[k]) <= {0, 1, 2, 3} and not 0.8 < columns[k].min() < columns[k].max() < 1.2
    ]
    if not pairs:
        return {}
    k = max(
        pairs, key=lambda k: 2 * min(np.count_nonzero(columns[k]), np.count_nonzero(columns[k + 1])) > len(columns[k])
    )
    return dict(enumerate(("p_kw", "q_kvar") if columns[k].max() >= FEWEST_KW else ("p_mw", "q_mvar"), k))


def guess_lines(sheet: Sheet, with_loads: bool, options: ReadOptions) -> list[str]:
    """A header for figures that look like lines; otherwise nothing."""
    columns = _matrix(sheet)
    if columns.shape[1] < 2 or (first := _ends(columns, is_worded(sheet, LINES))) is None:
        return []
    keys = {first: "from_bus", first + 1: "to_bus"}
    if first and len(set(columns[0])) == len(columns[0]):
        keys[0] = "line"
    rest = range(first + 2, len(columns))
    r = next((k for k in rest[:-1] if (columns[k : k + 2] % 1).any(axis=1).all() and columns[k].max() < 50), rest[0])
    keys |= dict(enumerate(("r_pu", "x_pu") if _look_per_unit(columns[r], options) else ("r_ohm", "x_ohm"), r))
    for k in rest:
        if k not in keys and set(columns[k]) == {0, 1} and columns[k].mean() > 0.5 and "closed" not in keys.values():
            keys[k] = "closed"
    keys |= _powers(columns, [k for k in rest if k not in keys]) if with_loads else {}
    return [keys.get(k, "_") for k in range(len(columns))]


def guess_buses(sheet: Sheet) -> list[str]:
    """A header for figures that look like buses and their loads; otherwise nothing."""
    columns = _matrix(sheet)
    if len(columns) == 2 and columns.shape[1] > 2 and not columns[:, 0].any():  # by row, from the source on
        return list(_powers(columns, [0, 1]).values())
    if columns.shape[1] < 2 or (columns[0] % 1).any() or columns[0].min() < 0 or len(set(columns[0])) < len(columns[0]):
        return []
    keys = _powers(columns, list(range(1, len(columns))))
    return ["bus"] + [keys.get(k, "_") for k in range(1, len(columns))] if keys else []
