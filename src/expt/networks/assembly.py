"""From element tables to the per-unit grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Complex

from expt.errors import Message, Misfit, counted, listed
from expt.networks import branches
from expt.networks.checks import element_errors, share_warnings, unit_warnings
from expt.networks.elements import Elements, table
from expt.networks.forecast import powers_by
from expt.networks.grid import KVA, Branches, Factors, Grid, OperatingCase, Supply, Switch
from expt.networks.injections import LOAD, WEATHER_DRIVEN, Injections
from expt.networks.reading import Reading
from expt.networks.topology import components
from expt.networks.transformers import star_bus, windings

CASE_CONDITIONS = ("source_pu", "rating_share", "min_voltage_pu", "max_voltage_pu")  # each is one figure for a case
NO_IMPEDANCES = Message(
    "its lines have no impedances, and this cost needs them",
    "give each r_ohm and x_ohm, or use cost=reliability",
    overrides=("cost=reliability",),
)


def _power_pu(
    rows: pd.DataFrame, buses: pd.Index, columns: tuple[str, str] = ("p_kw", "q_kvar")
) -> Complex[np.ndarray, " buses"]:
    """The sum at each of these buses."""
    found = np.zeros(len(buses) + 1, complex)  # the last is for buses that are left out
    values = rows[list(columns)].to_numpy() @ np.array([1, 1j]) * rows["in_service"].to_numpy()
    np.add.at(found, buses.get_indexer(rows["bus"]), values / KVA)
    return found[:-1]


def _with_dead_ends(elements: Elements) -> Elements:
    """The tables with a bus of its own for each line to one that is out of service: it is still charged."""
    buses = elements["buses"]
    lines = elements["lines"].copy()
    switches = elements["switches"].copy()
    dead = buses[~buses["in_service"]].set_index("id")
    is_dead = lines[["from_bus", "to_bus"]].isin(list(dead.index))
    is_charged = lines["in_service"] & lines[["g_us", "b_us"]].any(axis=1) & (is_dead.sum(axis=1) == 1)
    is_charged &= ~lines["id"].isin(_open_at_live_end(switches, dead.index))
    ends = []
    for row in lines.index[is_charged]:
        end = "from_bus" if is_dead.at[row, "from_bus"] else "to_bus"
        bus = lines.at[row, end]
        line = lines.at[row, "id"]
        ends.append({"id": f"end of {line}", "internal": True} | dict(dead.loc[bus, ["kv", "x_km", "y_km"]]))
        lines.loc[row, [end, "switchable"]] = [ends[-1]["id"], False]
    if not ends:
        return elements
    is_theirs = (switches["on"] == "lines") & switches["element"].isin(lines["id"][is_charged])
    switches.loc[is_theirs, "in_service"] = False
    changed = {
        "buses": pd.concat([buses, table("buses", ends)], ignore_index=True),
        "lines": lines,
        "switches": switches,
    }
    return replace(elements, tables=elements.tables | changed)


def _open_at_live_end(switches: pd.DataFrame, dead: pd.Index) -> pd.Series:
    is_open = (switches["on"] == "lines") & switches["in_service"] & ~switches["closed"]
    return switches["element"][is_open & ~switches["bus"].isin(dead)]


def _with_stars(elements: Elements) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The buses and the two-winding transformers, with those that stand for three windings."""
    buses = elements["buses"]
    three = elements["three_windings"]
    two = elements["transformers"]
    two = two.assign(tap_inverse=False)
    if not len(three):
        return buses, two
    beside = buses.set_index("id").loc[three["hv_bus"], ["kv", "x_km", "y_km"]]
    stars = beside.assign(id=list(map(star_bus, three["id"])), internal=True)
    units = pd.concat([two, windings(three)], ignore_index=True) if len(two) else windings(three)
    return pd.concat([buses, table("buses", stars)], ignore_index=True), units


def _kept(elements: Elements, buses: pd.DataFrame, lines: Branches, reading: Reading) -> Bool[np.ndarray, " buses"]:
    """The buses in service, less the parts that have no load or generation and that no line can reach."""
    running = buses["in_service"].to_numpy()
    powered = np.zeros(len(buses), bool)
    for name in ("loads", "generators", "case_powers", "stage_powers"):
        rows = elements[name]
        powered |= buses["id"].isin(
            rows["bus"][rows["in_service"] & rows.filter(regex="(?<!cap)_kw|_kvar|customers").any(axis=1)]
        )
    powered = np.asarray(powered)
    if (powered & ~running).any():
        off = listed(buses["id"][powered & ~running])
        reading.warnings.append(f"bus {off} is out of service, so its load and generation are left out")
    joining = (lines.closed | lines.switchable | np.isnan(lines.impedance_pu)) & running[lines.ends].all(axis=1)
    part = components(len(buses), lines.ends[joining])
    sources = elements["sources"]
    wanted = powered | buses["id"].isin(sources["bus"][sources["in_service"]]).to_numpy()
    kept = running & np.isin(part, part[wanted & running])
    if (spare := running & ~kept).any():
        reading.notes.append(
            f"left out, as no line can reach them and they have no load or generation: "
            f"{counted(int(spare.sum()), 'bus')} ({listed(buses['id'][spare])})"
        )
    return kept


def _in_service(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["in_service"]]


def _with_fault_levels(sources: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A row with no fault level takes that of another row of its bus, or else the key's."""
    given = sources["fault_level_mva"].replace(np.inf, np.nan)
    levels = given.fillna(given.groupby(sources["bus"]).transform("max"))
    key = reading.options.fault_level_mva
    if key and levels.notna().all():
        reading.warnings.append(f"network.fault_level_mva={key:g} is not used, as the file gives its own fault levels")
    elif key:
        which = listed(sources["bus"][levels.isna()].unique(), 6)
        reading.notes.append(f"a fault level of {key:g} MVA at bus {which}, from network.fault_level_mva")
    return sources.assign(fault_level_mva=levels.fillna(key or np.inf))


def _supplies(elements: Elements, buses: pd.Index, reading: Reading) -> list[Supply]:
    """The substations and their options. Several sources at one bus count once."""
    found: dict[tuple[str, bool, float], Supply] = {}
    sources = _with_fault_levels(_in_service(elements["sources"]), reading)
    units = _in_service(elements["source_units"])
    for row in sources[sources["bus"].isin(buses)].to_dict("records"):
        own = units[(units["bus"] == row["bus"]) & row["existing"]]
        supply = Supply(
            bus=int(buses.get_loc(row["bus"])),
            voltage_pu=row["voltage_pu"],
            capacity_mva=float(own["rating_mva"].sum()) or row["capacity_mva"],
            cost_usd=row["cost_usd"],
            existing=row["existing"],
            angle_degree=row["angle_degree"],
            units=tuple(zip(own["id"], own["rating_mva"], strict=True)),
            fault_level_mva=row["fault_level_mva"],
            r_over_x=row["r_over_x"],
        )
        found.setdefault((row["bus"], supply.existing, 0 if supply.existing else supply.capacity_mva), supply)
    return list(found.values())


def injecting(rows: pd.DataFrame, buses: Sequence[str] | pd.Index) -> pd.DataFrame:
    """The loads or generators that are in service, at one of these buses: those of the grid, in its order."""
    return rows[rows["in_service"] & rows["bus"].isin(buses)]


def _injections(rows: pd.DataFrame, buses: pd.Index) -> Injections:
    rows = injecting(rows, buses)
    power_pu = (rows["p_kw"].to_numpy() + 1j * rows["q_kvar"].to_numpy()) / KVA
    kind = rows["kind"].to_numpy(str) if "kind" in rows else np.full(len(rows), LOAD)
    bus = buses.get_indexer(rows["bus"])
    more = {name: rows[name].to_numpy() for name in ("customers", "average_kw") if name in rows}
    more["names"] = rows["name"].to_numpy(object)
    if "cap_kw" in rows:
        more["cap_pu"] = rows["cap_kw"].to_numpy() / KVA
        more["curtailable"] = np.where(
            rows["curtailable"].isna(), np.isin(kind, WEATHER_DRIVEN), rows["curtailable"] > 0
        )
    return Injections(
        list(rows["id"]), kind, bus, power_pu, rows["scaling"].to_numpy(), rows["start_year"].to_numpy(int), **more
    )


def _switches(elements: Elements) -> list[Switch]:
    rows = elements["switches"]
    rows = rows[(rows["on"] != "buses") & rows["in_service"]]
    return list(map(Switch, rows["id"], rows["name"], rows["element"], rows["bus"], rows["device"]))


def _negative_power_notes(grid: Grid) -> list[str]:
    notes = []
    for powers, what, kind in [
        (grid.negative_load_pu, "load", "generation"),
        (grid.negative_generation_pu, "generator", "load"),
    ]:
        if powers.any():
            at = listed(np.array(grid.buses)[powers != 0], 6)
            notes.append(f"the negative {what} at bus {at} is {kind} in planning cases")
    return notes


def _conditions(name: str, rows: pd.DataFrame, reading: Reading) -> dict[str, Any]:
    """What the rows of a case say of the whole case, as fields of an OperatingCase."""
    stated = {}
    for key in CASE_CONDITIONS:
        values = rows[key].dropna().unique().tolist()
        if len(values) > 1:
            reading.errors.append(Message(f'case "{name}" has more than one {key}', "give one"))
        stated[key] = values[0] if values else None
    if (stated["min_voltage_pu"] or 0) >= (stated["max_voltage_pu"] or np.inf):
        what = f'case "{name}" has a min_voltage_pu that is not below its max_voltage_pu'
        reading.errors.append(Message(what, "correct one"))
    reading.raise_errors()
    stated["max_loading"] = stated.pop("rating_share")
    return stated


def _own_cases(elements: Elements, grid: Grid, buses: pd.Index, reading: Reading) -> list[OperatingCase]:
    """The file's planning cases: those given by factors, and those given by powers at each bus."""
    found = []
    for row in elements["case_factors"].to_dict("records"):
        factors = Factors._make(row[name] for name in Factors._fields)
        source_pu = None if np.isnan(row["source_pu"]) else row["source_pu"]
        found.append(OperatingCase(row["id"], *powers_by(factors, grid), source_pu, factors=factors))
    for name, rows in elements["case_powers"].groupby("case", sort=False):
        unlisted = ~buses.isin(rows["bus"])
        load = _power_pu(rows, buses) + unlisted * grid.load_pu
        generation = _power_pu(rows, buses, columns=("generation_kw", "generation_kvar")) + unlisted * grid.installed_pu
        conditions = _conditions(str(name), rows, reading)
        found.append(OperatingCase(str(name), load, grid.steady_pu + generation, **conditions))
        if (kept := unlisted & grid.in_use).any():
            reading.warnings.append(
                f'case "{name}" has no row for bus {listed(buses[kept], 6)}, which keeps its own load and generation; '
                "give it a row to change that"
            )
    return found


def _stages(elements: Elements, grid: Grid, buses: pd.Index, reading: Reading) -> list[OperatingCase]:
    rows = elements["stage_powers"]
    if not len(rows):
        return []
    by_stage = [own for _, own in rows.groupby("stage")]
    load = np.array([_power_pu(own, buses) for own in by_stage])
    generation = np.array([_power_pu(own, buses, columns=("generation_kw", "generation_kvar")) for own in by_stage])
    has_row = np.array([buses.isin(own["bus"]) for own in by_stage])
    unlisted = ~has_row.any(axis=0)
    dropped = (~has_row & np.logical_or.accumulate(load != 0)).any(axis=0)
    for wrong, text in [
        (unlisted & (grid.load_pu != 0), "no row for bus {}, which keeps its own load in every stage"),
        (dropped, "no row for bus {} in a stage after one in which it has load, so it has none then"),
    ]:
        if wrong.any():
            reading.warnings.append(f"the stages have {text.format(listed(buses[wrong], 6))}; add rows to change that")
    load = load + unlisted * grid.load_pu
    generation = np.where(generation.any(axis=0), generation, grid.generation_pu)
    return [OperatingCase(f"stage {k + 1}", load[k], generation[k], as_given=True) for k in range(len(load))]


def _with_given_taps(grid: Grid, units: pd.DataFrame, reading: Reading) -> Grid:
    ignored = set(units["id"][units["tap_ignored"]])
    positions = [tap.neutral if grid.lines.ids[tap.line] in ignored else tap.position for tap in grid.taps]
    if idle := [
        grid.lines.ids[tap.line]
        for tap in grid.taps
        if grid.lines.ids[tap.line] in ignored and (tap.position != tap.neutral or tap.on_load)
    ]:
        reading.warnings.append(
            f"the tap of {listed(idle)} has no tap_changer_type, so pandapower ignores it, and so does the network as "
            'given. Planning cases use it. Set the type to "Ratio" to have it count everywhere'
        )
    return grid.with_taps(positions)


def assemble(elements: Elements, reading: Reading) -> Grid:
    """The grid of these tables. It raises InputError with every error in them."""
    if not (elements.has_impedances or reading.is_for_reliability):
        raise Misfit(reading.subject, [NO_IMPEDANCES])
    reading.errors += element_errors(elements)
    reading.raise_errors()
    reading.warnings += share_warnings(elements)
    elements = _with_dead_ends(elements)
    every_bus, units = _with_stars(elements)
    every_id = pd.Index(every_bus["id"])
    reading.check_size(len(every_id))
    lines = branches.all_branches(elements, units, every_bus)
    lines = branches.switched(lines, elements, every_id, every_bus["in_service"].to_numpy(), reading)

    kept = _kept(elements, every_bus, lines, reading)
    buses = every_bus[kept]
    ids = every_id[kept]
    whole = kept[lines.ends].all(axis=1)
    lines = replace(lines, ends=(np.cumsum(kept) - 1)[lines.ends]).take(np.flatnonzero(whole))

    xy_km = buses[["x_km", "y_km"]].to_numpy()
    placed = np.isfinite(xy_km).all(axis=1, keepdims=True)
    max_fault_ka = buses["max_fault_ka"].to_numpy()
    grid = Grid(
        buses=list(ids),
        names=list(buses["name"]),
        kv=buses["kv"].to_numpy(),
        band_pu=np.where(buses[["internal"]], [0, np.inf], buses[["min_voltage_pu", "max_voltage_pu"]]),
        loads=_injections(elements["loads"], ids),
        generators=_injections(elements["generators"], ids),
        shunt_pu=np.conj(_power_pu(elements["shunts"], ids)),
        lines=lines,
        supplies=_supplies(elements, ids, reading),
        taps=branches.taps(units, lines, ids),
        conductors=elements.conductors,
        reconductoring_usd_per_km=elements.reconductoring_usd_per_km,
        xy_km=np.where(placed, xy_km, np.nan) if placed.any() else None,
        frame=elements.frame if placed.any() else None,
        switches=_switches(elements),
        routes_km=elements.routes_km,
        currency=elements.currency,
        max_fault_ka=max_fault_ka if np.isfinite(max_fault_ka).any() else None,
        has_impedances=elements.has_impedances,
    )
    reading.notes += _negative_power_notes(grid)
    reading.warnings += unit_warnings(grid)
    grid = replace(grid, stages=_stages(elements, grid, ids, reading))
    return replace(_with_given_taps(grid, units, reading), cases=_own_cases(elements, grid, ids, reading))
