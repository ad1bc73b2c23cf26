"""What is wrong with a set of element tables, whatever format they came from."""

import numpy as np
import pandas as pd

from expt.errors import Message, listed
from expt.networks.elements import COLUMNS, NOUNS, REQUIRED_NUMBER, REQUIRED_TEXT, Elements
from expt.networks.grid import Grid
from expt.networks.transformers import positions_by_case

LARGEST = 1e12
POSITIVE = (
    *("kv", "hv_kv", "mv_kv", "lv_kv", "rating_mva", "hv_mva", "mv_mva", "lv_mva", "units", "derating", "ratio"),
    *("max_current_a", "max_loading_percent", "voltage_pu", "source_pu", "set_point_pu", "capacity_mva"),
    *("hv_turns", "lv_turns", "vk_min_percent", "vk_max_percent", "max_fault_ka", "fault_level_mva"),
)
NOT_NEGATIVE = (
    *("r_ohm", "length_km", "vk_percent", "vkr_percent", "iron_kw", "i0_percent", "cost_usd"),
    *("deadband_pu", "vkr_min_percent", "vkr_max_percent", "trench_per_km", "r_over_x", "start_year"),
    *("failures_per_year", "repair_hours", "customers", "average_kw", "cap_kw"),
)
# Below these, a figure in percent is more likely a share of 1, such as 0.06 for 6%.
MIN_PERCENT = {"vk_percent": 0.3, "max_loading_percent": 3.0, "tap_step_percent": 0.06}
FIRST_CALENDAR_YEAR = 1000
BRANCHES = ("lines", "transformers", "three_windings")


def _at(rows: pd.DataFrame, wrong: object, what: str, hint: str) -> list[Message]:
    """An error for each wrong row. `what` may name its columns in braces."""
    records = rows[np.asarray(wrong, bool)].to_dict("records")
    return [Message(what.format(**row), hint, row["place"]) for row in records]


def _least(column: str) -> tuple[float, str]:
    """The least value that a column may have, and the hint that says so."""
    if column in POSITIVE:
        return 1 / LARGEST, "give a number above 0"
    if column in NOT_NEGATIVE:
        return 0, "give a number of 0 or more"
    return -LARGEST, "give a number"


def _wrong_values(name: str, rows: pd.DataFrame) -> list[Message]:
    errors = []
    for column, default in COLUMNS[name].items():
        if default is REQUIRED_NUMBER or isinstance(default, float):
            values = rows[column].to_numpy()
            least, hint = _least(column)
            is_default = (values == default) | (np.isnan(values) & pd.isna(default))
            is_in_range = (values >= least) & (values < LARGEST)
            errors += _at(rows, ~(is_default | is_in_range), f"{column} is {{{column}:g}}", hint)
        elif default is REQUIRED_TEXT and column.endswith("bus"):
            errors += _at(rows, rows[column] == "", f"{column} is empty", "give a bus")
    return errors


def _unknown_buses(elements: Elements) -> list[Message]:
    ids = elements["buses"]["id"]
    known = listed(ids, 8).replace("{", "{{").replace("}", "}}")
    allowed = np.append(ids.to_numpy(object), "")
    errors = []
    for rows in elements.tables.values():
        for column in map(str, rows):
            if column == "bus" or column.endswith("_bus"):
                what = f'{column} "{{{column}}}" is not among the buses ({known})'
                errors += _at(rows, ~rows[column].isin(allowed), what, "correct it or add it")
    return errors


def _repeated_ids(elements: Elements) -> list[Message]:
    switches = elements["switches"]
    tables = [*(elements[name] for name in BRANCHES), switches[switches["on"] == "buses"]]
    branches = pd.concat([rows[["id", "place"]] for rows in tables])
    errors = []
    for noun, rows in [("bus", elements["buses"]), ("branch", branches)]:
        what = f'the id "{{id}}" is that of another {noun} too'
        errors += _at(rows, rows["id"].duplicated(), what, "give each its own")
    return errors


def _misplaced_switches(elements: Elements, name: str) -> list[Message]:
    """The errors of the switches on the elements of this table."""
    switches = elements["switches"]
    switches = switches[switches["on"] == name]
    if switches.empty:
        return []
    rows = elements[name]
    noun = NOUNS.get(name, name[:-1])
    exists = switches["element"].isin(rows["id"]).to_numpy()
    errors = _at(switches, ~exists, f'its {noun} "{{element}}" does not exist', "correct it")
    if name == "buses":
        return errors
    end_columns = [column for column in rows if column.endswith("_bus") and column != "regulated_bus"]
    ends = {pair for column in end_columns for pair in zip(rows["id"], rows[column], strict=True)}
    is_at_an_end = np.array([pair in ends for pair in zip(switches["element"], switches["bus"], strict=True)], bool)
    what = f'bus "{{bus}}" is no end of {noun} "{{element}}"'
    return errors + _at(switches, exists & ~is_at_an_end, what, "correct it")


def _wrong_ends(elements: Elements) -> list[Message]:
    """Branches that join a bus to itself, or two voltages."""
    lines = elements["lines"]
    units = elements["transformers"]
    couplers = elements["switches"][elements["switches"]["on"] == "buses"]
    kv = elements["buses"].set_index("id")["kv"]

    def differ(first: pd.Series, second: pd.Series) -> np.ndarray:
        return ~np.isclose(first.map(kv).to_numpy(float), second.map(kv).to_numpy(float))

    itself = "it joins a bus to itself"
    errors = _at(lines, lines["from_bus"] == lines["to_bus"], itself, "correct one end")
    errors += _at(units, units["hv_bus"] == units["lv_bus"], itself, "correct one end")
    errors += _at(couplers, couplers["bus"] == couplers["element"], itself, "correct one end")
    levels = "it joins buses of different voltage"
    wrong = differ(lines["from_bus"], lines["to_bus"]) & lines["ratio"].isna()
    errors += _at(lines, wrong, levels, "correct their voltage, or make it a transformer")
    wrong = differ(couplers["bus"], couplers["element"]) & couplers["closed"]
    return errors + _at(couplers, wrong, levels, "correct their voltage, or open it")


def _contradictions(elements: Elements) -> list[Message]:
    """Figures of one row that do not go together."""
    lines = elements["lines"]
    units = elements["transformers"]
    buses = elements["buses"]
    wrong = lines["r_ohm"].isna() != lines["x_ohm"].isna()
    errors = _at(lines, wrong, "it has one of resistance and reactance", "give both")
    errors += _at(units, units["vkr_percent"] > units["vk_percent"], "vkr_percent is above vk_percent", "correct one")
    wrong = buses["min_voltage_pu"] > buses["max_voltage_pu"]
    return errors + _at(buses, wrong, "its lowest voltage is above its highest", "correct one")


def _wrong_taps(units: pd.DataFrame) -> list[Message]:
    steps = units[["tap_position", "tap_min", "tap_max"]].sub(units["tap_neutral"], axis=0).abs().max(axis=1)
    changes_ratio = (units["tap_side"] != "") & (units["tap_step_degree"] == 0)
    too_far = changes_ratio & (steps * units["tap_step_percent"].abs() >= 100)
    errors = _at(units, too_far, "its tap would change the ratio by 100% or more", "correct its step or its positions")
    is_unreadable = [positions_by_case(text) is None for text in units["tap_by_case"]]
    hint = 'give positions by case, as {"winter": -2}'
    return errors + _at(units, is_unreadable, "tap_by_case is {tap_by_case}", hint)


def _wrong_years(rows: pd.DataFrame) -> list[Message]:
    year = rows["start_year"]
    what = "start_year is {start_year:g}"
    hint = "count the years from the plan's first, which is 0: for 2030 in a plan that starts in 2026, give 4"
    errors = _at(rows, year >= FIRST_CALENDAR_YEAR, f"{what}, a calendar year", hint)
    return errors + _at(rows, (year < FIRST_CALENDAR_YEAR) & (year % 1 != 0), what, "give a whole number from 0")


def element_errors(elements: Elements) -> list[Message]:
    """Those of values and ids or, if there are none of those, those of sense."""
    buses = elements["buses"]
    if not buses["in_service"].any():
        return [Message("it has no bus in service", "add its buses")]
    errors = []
    for name, rows in elements.tables.items():
        if len(rows):
            errors += _wrong_values(name, rows)
    errors += dict.fromkeys(_wrong_years(elements["loads"]) + _wrong_years(elements["generators"]))
    errors += _unknown_buses(elements) + _repeated_ids(elements)
    for name in ("buses", *BRANCHES):
        errors += _misplaced_switches(elements, name)
    if errors:
        return errors
    errors = _wrong_ends(elements) + _contradictions(elements)
    errors += _wrong_taps(elements["transformers"]) + _wrong_taps(elements["three_windings"])
    sources = elements["sources"]
    if not (sources["in_service"] & sources["bus"].isin(buses["id"][buses["in_service"]])).any():
        errors.append(Message("it has no source in service", "add one"))
    return errors


def share_warnings(elements: Elements) -> list[str]:
    """Figures in percent that look like shares of 1."""
    found = []
    for column, least in MIN_PERCENT.items():
        for rows in (elements[name] for name in BRANCHES if column in elements[name]):
            is_small = (rows[column] > 0) & (rows[column] < least)
            if column == "tap_step_percent":
                is_small &= (rows["tap_side"] != "") & rows["tap_min"].notna()
            if is_small.any():
                value = rows[column][is_small].iloc[0]
                found.append(
                    f"{listed(rows['place'][is_small], 4)}: {column} is {value:g}, and is read as {value:g}%; "
                    f"if it means {100 * value:g}%, write {100 * value:g}"
                )
    return found


def unit_warnings(grid: Grid) -> list[str]:
    """Figures that no distribution network has, and that a wrong unit would explain."""
    found = []
    if grid.kv.max() > 800:
        found.append(f"the voltage is {grid.kv.max():,g} kV; check that it is not in volts")
    if (peak_mw := np.abs(grid.load_pu).max()) > 500:
        found.append(f"the largest load is {peak_mw:,.0f} MVA; check the unit of the loads")
    if (longest_km := np.nan_to_num(grid.lines.length_km).max(initial=0)) > 200:
        found.append(f"the longest line is {longest_km:,.0f} km; check that lengths are not in metres")
    if grid.max_fault_ka is not None and (highest_ka := np.nan_to_num(grid.max_fault_ka, posinf=0).max()) > 500:
        found.append(f"the highest max_fault_ka is {highest_ka:,.0f} kA; check that it is not in amperes")
    return found
