"""The planned network as the tables that `read_grid` reads."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from expt.formats.writers.profiles import WrittenProfiles, names_of, with_stamps
from expt.networks.change import Change, Powers, at_neutral, by_start_year, generator_parts
from expt.networks.devices import UNSTATED
from expt.networks.grid import COUPLER, KVA, LINE, SOURCE_R_OVER_X, TRANSFORMER, Grid, OperatingCase, Tap
from expt.networks.injections import SCALED, STORAGE, Injections
from expt.networks.stubs import charged_ends
from expt.networks.transformers import before_derating, nameplates, tap_by_case, tap_columns


def _table(columns: dict[str, Any], rows: Any = slice(None)) -> pd.DataFrame:
    """Without the columns that are empty. No limit is an empty cell."""
    frame = pd.DataFrame(columns)[rows]
    return frame.where(~frame.isin([np.inf, ""])).dropna(axis=1, how="all")


def _kw(pu: Powers, p: str = "p_kw", q: str = "q_kvar") -> dict[str, np.ndarray]:
    return {p: KVA * pu.real + 0.0, q: KVA * pu.imag + 0.0}


def _served(grid: Grid) -> dict[str, np.ndarray]:
    """The customers and the average load at each bus, with nan where its loads give none."""
    found = {}
    for name in ("customers", "average_kw"):
        by_bus = pd.Series(getattr(grid.loads, name)).groupby(grid.loads.bus).sum(min_count=1)
        found[name] = by_bus.reindex(range(len(grid.buses))).to_numpy()
    return found


def _failing(grid: Grid, first: str, second: str) -> dict[str, np.ndarray]:
    """How the branches fail, with these names for the devices. Those of couplers alone do not make a column."""
    lines = grid.lines
    found = {"failures_per_year": lines.failures_per_year, "repair_hours": lines.repair_hours}
    if (lines.devices[lines.kind != COUPLER] != UNSTATED).any():
        found |= {first: lines.devices[:, 0], second: lines.devices[:, 1]}
    return found


def _buses(grid: Grid, years: dict[int, Grid]) -> pd.DataFrame:
    """With the loads, unless some start later or they follow profiles."""
    place: dict[str, np.ndarray] = {}
    if grid.xy_km is not None:
        place = grid.frame.to_user(grid.xy_km) if grid.frame else dict(zip("xy", grid.xy_km.T, strict=True))
    low, high = np.where(grid.is_internal[:, None], np.nan, grid.band_pu).T
    own = {"bus": grid.buses, "name": grid.names, "voltage_kv": grid.kv}
    if len(years) == 1 and not grid.profiles:
        own |= _kw(years[0].load_pu) | _served(years[0])
    band = {"min_voltage_pu": low, "max_voltage_pu": high, "internal": np.where(grid.is_internal, "yes", "")}
    return _table(own | place | band | {"max_fault_ka": grid.max_fault_ka})


def _tap(grid: Grid, tap: Tap) -> dict[str, Any]:
    columns = tap_columns(tap) | {
        "tap_position": tap.position,
        "set_point_pu": tap.set_point_pu,
        "deadband_pu": tap.deadband_pu,
        "tap_by_case": tap_by_case(tap),
        "on_load": "yes" if tap.on_load else "",
        "tap_ignored": "yes" if tap.applied != tap.position else "",
    }
    if tap.regulated_bus != grid.lines.ends[tap.line, 1]:
        columns["regulated_bus"] = grid.buses[tap.regulated_bus]
    if tap.vk_percent:
        columns["vk_min_percent"], _, columns["vk_max_percent"] = tap.vk_percent
        columns["vkr_min_percent"], _, columns["vkr_max_percent"] = tap.vkr_percent
    return columns


def _branches(planned: Grid) -> dict[str, pd.DataFrame]:
    grid = at_neutral(planned)
    lines = grid.lines
    plates = before_derating(nameplates(grid), lines.derating)
    tapped = [tap.line for tap in grid.taps]
    there = np.isfinite(lines.impedance_pu)
    first, second = np.array(grid.buses, object)[lines.ends].T
    # What no nameplate describes is a line with a ratio.
    is_unit = (lines.kind == TRANSFORMER) & (plates["vk_percent"].to_numpy() > 0) & (lines.shunt_pu[:, 0].imag <= 0)
    is_unit &= np.isfinite(lines.max_current_a) | np.isin(np.arange(len(there)), tapped)
    is_charged = charged_ends(grid)
    has_switches = bool(grid.switches) or is_charged.any() or (lines.switchable & is_unit).any()
    end = np.select([is_charged[:, 0], is_charged[:, 1], lines.switchable], [1, 2, 3], 0)
    end *= has_switches & there & (lines.kind != COUPLER)
    state = {"closed": np.where(lines.closed, "yes", "no"), "max_loading_percent": lines.max_loading_percent}
    state["allowed"] = np.where(lines.allowed, "", "no")

    taps = pd.DataFrame([_tap(planned, tap) for tap in planned.taps], tapped).reindex(plates.index)
    units = {"transformer": lines.ids, "name": lines.names, "hv_bus": first, "lv_bus": second}
    units |= {str(name): column for name, column in [*plates.items(), *taps.items()]}
    units["derating"] = np.where(lines.derating == 1, np.nan, lines.derating)
    for side, turns in zip(("hv", "lv"), lines.fixed_turns.T, strict=True):
        units[f"{side}_turns"] = np.where(turns == 1, np.nan, turns)

    base_ohm = grid.kv[lines.ends[:, 1]] ** 2
    lines = planned.lines
    ohm = lines.impedance_pu * base_ohm
    siemens = lines.shunt_pu.sum(axis=1) / base_ohm
    turned = (lines.ratio != 1) | (lines.kind == TRANSFORMER)
    conductors = np.array([each.name for each in grid.conductors] + [""], object)
    own = {"line": lines.ids, "name": lines.names, "from_bus": first, "to_bus": second, "length_km": lines.length_km}
    own |= {
        "conductor": conductors[np.where(turned, -1, lines.conductor)],
        "r_ohm": ohm.real,
        "x_ohm": np.where(there, ohm.imag, np.nan),
        "g_us": np.where(siemens.real, 1e6 * siemens.real, np.nan),
        "b_us": np.where(siemens.imag, 1e6 * siemens.imag, np.nan),
        "max_current_a": lines.max_current_a,
        "trench_per_km": lines.trench_per_km,
        "turns_ratio": np.where(turned, lines.ratio, np.nan),
        "turns_shift_degree": np.where(lines.shift_degree, lines.shift_degree, np.nan),
        "switchable": np.where(lines.switchable, "yes", "no"),
        "coupler": np.where((lines.kind == COUPLER) & ~turned, "yes", ""),
        "switch_end": np.array(["", "to", "from", "both"])[end],
    }
    own |= {"kind": lines.construction} | _failing(planned, "from_device", "to_device")
    units |= _failing(planned, "hv_device", "lv_device")
    return {
        "lines": _table(own | state, ~is_unit & (there | ((lines.kind == LINE) & bool(grid.conductors)))),
        "transformers": _table(units | state | {"switch_end": np.array(["", "lv", "hv", "both"])[end]}, is_unit),
    }


def _substations(before: Grid, grid: Grid) -> pd.DataFrame:
    """A larger option than the one that was built costs the difference."""
    built = {each.bus: each for each in grid.supplies if each.existing}
    rows = [each._replace(cost_usd=0.0) for each in built.values()]
    for each in before.supplies:
        if (own := built.get(each.bus)) is None:
            if not each.existing:
                rows.append(each)
        elif not each.existing and each.capacity_mva > own.capacity_mva:
            rows.append(each._replace(cost_usd=max(each.cost_usd - own.cost_usd, 0.0)))
    columns = {
        key: [getattr(each, key) for each in rows] for key in ("voltage_pu", "angle_degree", "capacity_mva", "cost_usd")
    }
    columns["fault_level_mva"] = [each.fault_level_mva for each in rows]
    columns["r_over_x"] = [np.nan if each.r_over_x == SOURCE_R_OVER_X else each.r_over_x for each in rows]
    states = {"existing": ["yes" if each.existing else "no" for each in rows]}
    return _table({"bus": [grid.buses[each.bus] for each in rows]} | columns | states)


def _by_case(grid: Grid, cases: list[OperatingCase], key: str, labels: list[Any]) -> pd.DataFrame:
    used = grid.in_use | np.any([(each.load_pu != 0) | (each.generation_pu != 0) for each in cases], axis=0)
    used[0] |= not used.any()
    parts = [
        pd.DataFrame(
            {key: label, "bus": grid.buses}
            | _kw(case.load_pu)
            | _kw(case.generation_pu, "generation_kw", "generation_kvar")
            | {"source_pu": case.source_pu or np.nan, "rating_share": case.max_loading or np.nan}
            | {"min_voltage_pu": case.min_voltage_pu or np.nan, "max_voltage_pu": case.max_voltage_pu or np.nan}
        )[used]
        for label, case in zip(labels, cases, strict=True)
    ]
    return pd.concat(parts).dropna(axis=1, how="all")


def _own_generators(grid: Grid) -> pd.DataFrame:
    scaling, stored = generator_parts(grid)
    parts = [
        pd.DataFrame({"bus": grid.buses, "name": "", **_kw(pu), "kind": kind, "scaling": share})[pu != 0]
        for kind, pu, share in [
            ("other", grid.installed_pu, scaling),
            ("storage", stored, 1.0),
            ("steady", grid.steady_pu, 1.0),
        ]
    ]
    return pd.concat(parts)


def _by_year(years: dict[int, Grid], rows_of: Callable[[Grid], pd.DataFrame]) -> pd.DataFrame:
    if len(years) == 1:
        return rows_of(years[0])
    return pd.concat([rows_of(grid).assign(start_year=year) for year, grid in years.items()])


def _loads(grid: Grid) -> pd.DataFrame:
    served = _served(grid)
    is_load = (grid.load_pu != 0) | (served["customers"] > 0) | (served["average_kw"] > 0)
    return _table({"bus": grid.buses} | _kw(grid.load_pu) | served, is_load)


def _generators(change: Change, grid: Grid, years: dict[int, Grid]) -> pd.DataFrame:
    own = _by_year(years, _own_generators)
    new = change.added_generators
    buses = np.array(grid.buses, object)[new.bus]
    added = pd.DataFrame({"bus": buses, "name": new.ids, **_kw(new.power_pu), "kind": new.kind, "scaling": new.scaling})
    if len(years) > 1:
        added["start_year"] = new.start_year
    return pd.concat([own, added]) if len(added) else own


def _without_negative_scaling(elements: Injections) -> Injections:
    """Tables take none. Cases and steps count a plant in full, so what its scaling says becomes idle storage."""
    is_negative = elements.scaling < 0
    is_plant = is_negative & np.isin(elements.kind, SCALED)
    turned = replace(elements, power_pu=np.where(is_negative, -1, 1) * elements.power_pu, scaling=abs(elements.scaling))
    plants = turned.take(np.flatnonzero(is_plant))
    stored = Injections(plants.ids, np.full(len(plants.ids), STORAGE), plants.bus, plants.power_pu, plants.scaling)
    power_pu = np.where(is_plant, elements.power_pu, turned.power_pu)
    return replace(turned, power_pu=power_pu, scaling=np.where(is_plant, 0.0, turned.scaling)).joined(stored)


def _element_columns(grid: Grid, elements: Injections, profiles: WrittenProfiles) -> dict[str, Any]:
    buses = np.array(grid.buses, object)[elements.bus]
    columns = {"name": names_of(elements), "bus": buses, **_kw(elements.power_pu), "scaling": elements.scaling}
    if elements.start_year.any():
        columns["start_year"] = elements.start_year
    return columns | profiles.named_by(elements)


def _by_element(grid: Grid) -> dict[str, pd.DataFrame]:
    """A row for each load and generator, since those of one bus may follow different profiles."""
    profiles = WrittenProfiles.of(grid)
    loads = _without_negative_scaling(grid.loads)
    generators = _without_negative_scaling(grid.generators)
    served = {"customers": loads.customers, "average_kw": loads.average_kw}
    is_load = (loads.power_pu != 0) | (loads.customers > 0) | (loads.average_kw > 0)
    terms = {
        "kind": generators.kind,
        "cap_kw": KVA * generators.cap_pu,
        "curtailable": np.where(generators.curtailable, "yes", "no"),
    }
    return {
        "loads": _table(_element_columns(grid, loads, profiles) | served, is_load),
        "generators": _table(_element_columns(grid, generators, profiles) | terms, generators.power_pu != 0),
    }


def _by_bus(change: Change, grid: Grid, years: dict[int, Grid]) -> dict[str, pd.DataFrame]:
    found = {"generators": _generators(change, grid, years)}
    if len(years) > 1:
        found["loads"] = _by_year(years, _loads)
    return found


def _powers(change: Change, grid: Grid, years: dict[int, Grid]) -> dict[str, pd.DataFrame]:
    written = change.written
    found = _by_element(written) if grid.profiles else _by_bus(change, grid, years)
    if "loads" in found and not len(found["loads"]):  # it would not be written, and a network needs a table of loads
        found["loads"] = pd.DataFrame({"bus": grid.buses[:1], "p_kw": 0.0, "q_kvar": 0.0})
    found["shunts"] = _table({"bus": grid.buses} | _kw(np.conj(grid.shunt_pu)), grid.shunt_pu != 0)
    if cases := [replace(case, generation_pu=case.generation_pu - written.steady_pu) for case in written.cases]:
        found["cases"] = _by_case(written, cases, "case", [case.name for case in cases])
    added = change.fed_in_pu(None)
    if stages := [replace(stage, generation_pu=stage.generation_pu + added) for stage in grid.stages]:
        found["stages"] = _by_case(written, stages, "stage", list(range(1, len(stages) + 1)))
    return found


def _catalogue(grid: Grid) -> dict[str, pd.DataFrame]:
    conductors = [
        (c.name, c.max_current_a, c.ohm_per_km.real, c.ohm_per_km.imag, c.usd_per_km) for c in grid.conductors
    ]
    columns = ["conductor", "max_current_a", "r_ohm_per_km", "x_ohm_per_km", "cost_usd_per_km"]
    prices = [
        (grid.conductors[old].name, grid.conductors[new].name, usd)
        for (old, new), usd in (grid.reconductoring_usd_per_km or {}).items()
    ]
    return {
        "conductors": _table(dict(zip(columns, zip(*conductors, strict=True), strict=False))),
        "reconductoring": pd.DataFrame(prices, columns=["from_conductor", "to_conductor", "cost_usd_per_km"]),
    }


def planned_tables(change: Change) -> dict[str, pd.DataFrame]:
    """All but the profiles, which are long: `WrittenProfiles` gives them some steps at a time."""
    change = with_stamps(change)
    grid = change.grid(None)
    years = by_start_year(grid)
    found = {"buses": _buses(grid, years), "substations": _substations(change.before, grid)}
    found |= _branches(grid) | _powers(change, grid, years) | _catalogue(grid)
    if grid.currency not in ("", "USD"):  # which the columns of prices say
        for name in ("substations", "conductors"):
            found[name] = found[name].assign(currency=grid.currency)
    if found["lines"].empty:
        found["lines"] = pd.DataFrame(columns=["line", "from_bus", "to_bus", "r_ohm", "x_ohm"])
    return {name: table for name, table in found.items() if len(table) or name == "lines"}
