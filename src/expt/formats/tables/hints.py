"""Advice on what a table leaves open. A guess is only ever offered as keys: none is applied unasked."""

from collections.abc import Iterable
from itertools import permutations, product

import numpy as np

from expt.errors import Message, listed
from expt.formats.remarks import stated_unit
from expt.formats.tables.grid_vocabulary import LINES
from expt.formats.tables.headers import LESS_USUAL, Header, Match, splits, written_unit
from expt.formats.tables.layout import is_worded
from expt.formats.tables.numbers import readings
from expt.formats.tables.sheets import Cell, Sheet
from expt.formats.tables.vocabulary import Column
from expt.networks.reading import ReadOptions
from expt.networks.topology import components

FEWEST_KW = 10  # where no load reaches this, they are likely in MW
POWER_KEYS = {"kw": ("p_kw", "q_kvar"), "mw": ("p_mw", "q_mvar"), "w": ("p_w", "q_var")}
DEGREES = "network.crs=EPSG:4326"


def _figures(cells: list[Cell]) -> list[float]:
    return [next(iter(found.values())) for cell in cells if (found := readings(cell))]


def looks_like_degrees(values: Iterable[float]) -> bool:
    """Whether they lie close together, to several decimals, within the range of a longitude."""
    known = np.array([value for value in values if np.isfinite(value)])
    if len(known) < 2 or np.abs(known).max() > 180:
        return False
    fine = np.abs(known * 10 - np.round(known * 10)) > 1e-6
    return bool(np.ptp(known) < (5 if np.abs(known).min() > 10 else 1) and fine.mean() >= 0.5)


def _likely_unit(column: Column, figures: list[float], header: Header, options: ReadOptions, text: str) -> str:
    units = [unit for unit in column.units if unit != "deg"]
    if said := stated_unit(text, [unit for unit in units if unit != "pu" or "ohm" in units]):
        return said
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


def _could_be(header: str, column: Column, others: list[Column]) -> bool:
    """Not if its unit is of another quantity, or its name is that of another column."""
    if unit := written_unit(header):
        return unit in column.units and unit != "pu"
    return not any(name in other.names for name, _ in splits(header) for other in others if any(other.units))


def missing(
    sheet: Sheet,
    header: Header,
    cells: list[list[Cell]],
    choices: list[Column],
    others: list[Column],
    options: ReadOptions,
    notes: str,
) -> tuple[Message, tuple[str, Match] | None]:
    """What to say when none of these columns is there, and the column that its key takes for one of them.

    `others` are the table's other columns, and `notes` what the file says in words.
    """
    used = {match.position for matches in header.matches.values() for match in matches}
    spare = [(k, cell) for k, cell in enumerate(header.cells) if cell and k not in used]
    ours = [column.header(unit) for column in choices for unit in list(column.units)[:2] if unit != "deg"]

    def offer(text: str, column: Column, k: int) -> tuple[Message, tuple[str, Match]]:
        cell = header.cells[k]
        unit = written_unit(cell)
        if not unit or unit not in column.units:
            unit = _likely_unit(column, _figures(cells[k]), header, options, notes)
        key = f"network.columns.{column.header(unit)}={cell}"
        rest = [column.header(other) for other in list(column.units)[:4] if other not in (unit, "deg", "")]
        rest[:1] = [f'"network.columns.{other}={cell}"' for other in rest[:1]]
        text += f' "{key}"'
        if rest and unit != written_unit(cell):
            text += f", where the unit is only an example (or {listed(rest)})"
        error = Message(text, where=sheet.place, key="network.columns", overrides=(key,))
        return error, (column.key, Match(k, cell, unit, LESS_USUAL))

    for column, (k, cell) in product(choices, spare):
        for name, unit in splits(cell):
            if name in column.names | column.also:
                if unit:
                    text = f'column "{cell}" is in {unit}, which does not fit; give it in {listed(column.units)}'
                    return Message(text, where=sheet.place), None
                if "km" in column.units and column.key in "xy" and looks_like_degrees(_figures(cells[k])):
                    text = f"x and y name no unit, and look like degrees; if x is the longitude, add {DEGREES}"
                    return Message(text, where=sheet.place, key="network.columns", overrides=(DEGREES,)), None
                return offer(f'column "{cell}" names no unit; put the unit in its header, or add', column, k)
    text = f"there is no column {' or '.join(ours)} among {listed(filter(None, header.cells), 20)}; "
    likely = [k for k, _ in spare if _figures(cells[k]) or not any(choices[0].units)]
    # One column cannot be both R and X, and one in per unit is as likely a voltage.
    lacks_both = "ohm" in choices[0].units and not {"r", "x"} & set(header.matches)
    if len(likely) == 1 and not lacks_both:
        fitting = [column for column in choices if _could_be(header.cells[likely[0]], column, others)]
        if fitting:
            return offer(f"{text}say which it is, as in", fitting[0], likely[0])
    keys = " or ".join(f'"network.columns.{key}=HEADER"' for key in ours[:2])
    what = f"{text}say which it is{', and its unit' if len(ours) > 1 else ''}, as in {keys}"
    return Message(what, where=sheet.place, key="network.columns"), None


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


def _powers(columns: np.ndarray, free: list[int], notes: str = "") -> dict[int, str]:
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
    unit = stated_unit(notes, POWER_KEYS) or ("kw" if columns[k].max() >= FEWEST_KW else "mw")
    return dict(enumerate(POWER_KEYS[unit], k))


def _state_key(flags: np.ndarray, ends: np.ndarray) -> str:
    """Whether 1 in a column of 0 and 1 is "closed" or "open": whichever leaves a radial network, else the commoner."""
    buses, numbered = np.unique(ends, return_inverse=True)
    pairs = numbered.reshape(ends.shape).T
    for key, is_closed in [("closed", flags == 1), ("open", flags == 0)]:
        if is_closed.sum() == len(buses) - 1 and not components(len(buses), pairs[is_closed]).any():
            return key
    return "closed" if flags.mean() > 0.5 else "open"


def guess_lines(sheet: Sheet, with_loads: bool, options: ReadOptions, notes: str = "") -> list[str]:
    """A header for figures that look like lines; otherwise nothing."""
    columns = _matrix(sheet)
    if columns.shape[1] < 2 or (first := _ends(columns, is_worded(sheet, LINES))) is None:
        return []
    keys = {first: "from_bus", first + 1: "to_bus"}
    if first and len(set(columns[0])) == len(columns[0]):
        keys[0] = "line"
    rest = range(first + 2, len(columns))
    r = next((k for k in rest[:-1] if (columns[k : k + 2] % 1).any(axis=1).all() and columns[k].max() < 50), rest[0])
    unit = stated_unit(notes, ("ohm", "pu")) or ("pu" if _look_per_unit(columns[r], options) else "ohm")
    keys |= {r: f"r_{unit}", r + 1: f"x_{unit}"}
    for k in rest:
        if k not in keys and set(columns[k]) == {0, 1} and not {"closed", "open"} & set(keys.values()):
            keys[k] = _state_key(columns[k], columns[first : first + 2])
    keys |= _powers(columns, [k for k in rest if k not in keys], notes) if with_loads else {}
    return [keys.get(k, "_") for k in range(len(columns))]


def guess_buses(sheet: Sheet, notes: str = "") -> list[str]:
    """A header for figures that look like buses and their loads; otherwise nothing."""
    columns = _matrix(sheet)
    if len(columns) == 2 and columns.shape[1] > 2 and not columns[:, 0].any():  # by row, from the source on
        return list(_powers(columns, [0, 1], notes).values())
    if columns.shape[1] < 2 or (columns[0] % 1).any() or columns[0].min() < 0 or len(set(columns[0])) < len(columns[0]):
        return []
    keys = _powers(columns, list(range(1, len(columns))), notes)
    return ["bus"] + [keys.get(k, "_") for k in range(1, len(columns))] if keys else []
