"""What is wrong with a set of element tables, whatever format they came from."""

import numpy as np
import pandas as pd

from expt.errors import listed
from expt.networks.elements import COLUMNS, NOUNS, REQUIRED_NUMBER, REQUIRED_TEXT, Elements
from expt.networks.grid import Grid
from expt.networks.transformers import positions_by_case

LARGEST = 1e12
POSITIVE = (
    *("kv", "hv_kv", "mv_kv", "lv_kv", "rating_mva", "hv_mva", "mv_mva", "lv_mva", "units", "derating", "ratio"),
    *("max_current_a", "max_loading_percent", "voltage_pu", "source_pu", "set_point_pu", "capacity_mva"),
    *("hv_turns", "lv_turns", "vk_min_percent", "vk_max_percent"),
)
NOT_NEGATIVE = (
    *("r_ohm", "length_km", "vk_percent", "vkr_percent", "iron_kw", "i0_percent", "cost_usd"),
    *("deadband_pu", "vkr_min_percent", "vkr_max_percent"),
)
# Below these, a figure in percent is more likely a share of 1, such as 0.06 for 6%.
MIN_PERCENT = {"vk_percent": 0.3, "max_loading_percent": 3.0, "tap_step_percent": 0.06}
BRANCHES = ("lines", "transformers", "three_windings")


def _at(rows: pd.DataFrame, wrong: object, text: str) -> list[str]:
    """An error for each wrong row. `text` may name its columns in braces."""
    return [f"{row['place']}: {text.format(**row)}" for row in rows[np.asarray(wrong, bool)].to_dict("records")]


def _values(name: str, rows: pd.DataFrame) -> list[str]:
    errors = []
    for column, default in COLUMNS[name].items():
        if default is REQUIRED_NUMBER or isinstance(default, float):
            values = rows[column].to_numpy()
            least, wanted = (
                (1 / LARGEST, " above 0")
                if column in POSITIVE
                else (0, " of 0 or more")
                if column in NOT_NEGATIVE
                else (-LARGEST, "")
            )
            blank = (values == default) | (np.isnan(values) & (default != default))
            errors += _at(
                rows,
                ~(blank | ((values >= least) & (values < LARGEST))),
                f"{column} is {{{column}:g}}; give a number{wanted}",
            )
        elif default is REQUIRED_TEXT and column.endswith("bus"):
            errors += _at(rows, rows[column] == "", f"{column} is empty; give a bus")
    return errors


def _references(elements: Elements) -> list[str]:
    buses, switches, errors = elements["buses"], elements["switches"], []
    known = listed(buses["id"], 8).replace("{", "{{").replace("}", "}}")
    allowed = np.append(buses["id"].to_numpy(object), "")
    for rows in elements.tables.values():
        for column in (each for each in map(str, rows) if each == "bus" or each.endswith("_bus")):
            unknown = ~rows[column].isin(allowed)
            errors += _at(
                rows, unknown, f'{column} "{{{column}}}" is not among the buses ({known}); correct it or add it'
            )
    errors += _at(buses, buses["id"].duplicated(), 'the id "{id}" is that of another bus too; give each its own')
    branches = pd.concat(
        [rows[["id", "place"]] for rows in [*map(elements.__getitem__, BRANCHES), switches[switches["on"] == "buses"]]]
    )
    errors += _at(
        branches, branches["id"].duplicated(), 'the id "{id}" is that of another branch too; give each its own'
    )
    for name in ("buses", *BRANCHES):
        own, rows = switches[switches["on"] == name], elements[name]
        if own.empty:
            continue
        noun, there = NOUNS.get(name, name[:-1]), own["element"].isin(rows["id"]).to_numpy()
        errors += _at(own, ~there, f'its {noun} "{{element}}" does not exist; correct it')
        ends = {
            pair
            for column in rows
            if column.endswith("_bus") and column != "regulated_bus"
            for pair in zip(rows["id"], rows[column], strict=True)
        }
        elsewhere = [pair not in ends for pair in zip(own["element"], own["bus"], strict=True)]
        if name != "buses":
            errors += _at(
                own, there & np.array(elsewhere, bool), f'bus "{{bus}}" is no end of {noun} "{{element}}"; correct it'
            )
    return errors


def _sense(elements: Elements) -> list[str]:
    buses, lines, units, switches = (elements[name] for name in ("buses", "lines", "transformers", "switches"))
    kv, couplers = buses.set_index("id")["kv"], switches[switches["on"] == "buses"]

    def differ(first: pd.Series, second: pd.Series) -> np.ndarray:
        return ~np.isclose(first.map(kv).to_numpy(float), second.map(kv).to_numpy(float))

    itself, levels = "it joins a bus to itself; correct one end", "it joins buses of different voltage"
    errors = [
        *_at(lines, lines["from_bus"] == lines["to_bus"], itself),
        *_at(units, units["hv_bus"] == units["lv_bus"], itself),
        *_at(couplers, couplers["bus"] == couplers["element"], itself),
        *_at(
            lines,
            differ(lines["from_bus"], lines["to_bus"]) & lines["ratio"].isna(),
            f"{levels}; correct their voltage, or make it a transformer",
        ),
        *_at(
            couplers,
            differ(couplers["bus"], couplers["element"]) & couplers["closed"],
            f"{levels}; correct their voltage, or open it",
        ),
        *_at(
            lines, lines["r_ohm"].isna() != lines["x_ohm"].isna(), "it has one of resistance and reactance; give both"
        ),
        *_at(units, units["vkr_percent"] > units["vk_percent"], "vkr_percent is above vk_percent; correct one"),
        *_at(
            buses,
            buses["min_voltage_pu"] > buses["max_voltage_pu"],
            "its lowest voltage is above its highest; correct one",
        ),
    ]
    for rows in (units, elements["three_windings"]):
        steps = rows[["tap_position", "tap_min", "tap_max"]].sub(rows["tap_neutral"], axis=0).abs().max(axis=1)
        too_far = (
            (steps * rows["tap_step_percent"].abs() >= 100) & (rows["tap_side"] != "") & (rows["tap_step_degree"] == 0)
        )
        errors += _at(
            rows, too_far, "its tap would change the ratio by 100% or more; correct its step or its positions"
        )
        is_unreadable = [positions_by_case(text) is None for text in rows["tap_by_case"]]
        errors += _at(rows, is_unreadable, 'tap_by_case is {tap_by_case}; give positions by case, as {{"winter": -2}}')
    sources = elements["sources"]
    if not (sources["in_service"] & sources["bus"].isin(buses["id"][buses["in_service"]])).any():
        errors.append("it has no source in service; add one")
    return errors


def element_errors(elements: Elements) -> list[str]:
    if not elements["buses"]["in_service"].any():
        return ["it has no bus in service; add its buses"]
    values = [error for name, rows in elements.tables.items() if len(rows) for error in _values(name, rows)]
    return values + _references(elements) or _sense(elements)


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
    return found
