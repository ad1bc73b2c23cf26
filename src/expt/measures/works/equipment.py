"""The grid after a plan of works, the plan's price, and the rules that it must keep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from expt.measures.curtailment import capped
from expt.measures.works.sites import Measures, Sites, Work
from expt.measures.works.taps import tap_of, tap_violations
from expt.networks.change import Equipment
from expt.networks.devices import CABLE, UNSTATED
from expt.networks.grid import Branches, Grid, Supply, Tap
from expt.networks.stubs import stubs_pu
from expt.networks.topology import radial_errors
from expt.networks.transformers import section
from expt.operation.exact import State
from expt.operation.violations import unfed


def _lay_cables(instance: Sites, lines: Branches, rows: np.ndarray, item: np.ndarray, count: np.ndarray) -> None:
    """Give these rows the figures of so many cables of these types."""
    model = instance.model
    cable = pd.DataFrame(map(dict, model.cables)).iloc[item]
    km = lines.length_km[rows]
    base_ohm = instance.grid.kv[lines.ends[rows, 1]] ** 2
    lines.impedance_pu[rows] = (cable["r_ohm_per_km"] + 1j * cable["x_ohm_per_km"]) * km / count / base_ohm
    siemens = 2e-9 * np.pi * model.frequency_hz * cable["c_nf_per_km"].to_numpy() * km * count
    lines.shunt_pu[rows] = (0.5j * siemens * base_ohm)[:, None]
    lines.max_current_a[rows] = cable["max_current_a"] * count
    lines.construction[rows] = np.where(lines.construction[rows] == UNSTATED, UNSTATED, CABLE)
    lines.failures_per_year[rows] = np.nan  # the old line's say nothing of a new cable
    lines.repair_hours[rows] = np.nan


def _install_units(instance: Sites, lines: Branches, rows: np.ndarray, item: np.ndarray, count: np.ndarray) -> None:
    """Put `count` transformers in these rows. They keep the rated voltages of the old ones."""
    units = pd.DataFrame(map(dict, instance.model.units)).iloc[item]
    units = units.assign(
        units=count,
        derating=1.0,
        hv_kv=lines.rated_kv[rows, 0],
        lv_kv=lines.rated_kv[rows, 1],
        hv_turns=lines.fixed_turns[rows, 0],
        lv_turns=lines.fixed_turns[rows, 1],
    )
    high_kv, low_kv = instance.grid.kv[lines.ends[rows]].T
    pi = section(units, high_kv, low_kv)
    lines.impedance_pu[rows] = pi.impedance_pu
    lines.shunt_pu[rows] = pi.shunt_pu[:, None]
    lines.ratio[rows] = pi.ratio
    lines.derating[rows] = 1
    lines.max_current_a[rows] = pi.max_current_a
    lines.end_rating[rows, 0] = pi.high_rating


def equipped(instance: Sites, sites: Sequence[int], works: Sequence[Work | None], regulated: Sequence[bool]) -> Grid:
    """A grid with a branch for each of these: the old one where there is no work, else the new cables or units."""
    lines = instance.grid.lines.take(np.array(sites, int))
    item = np.array([work.item if work else 0 for work in works], int)
    count = np.array([work.number if work else 0 for work in works], int)
    is_line = instance.is_line[sites]
    is_new = count > 0
    lines.conductor[is_new] = -1
    cables = is_new & is_line
    if cables.any():
        _lay_cables(instance, lines, cables, item[cables], count[cables])
    units = is_new & ~is_line
    if units.any():
        _install_units(instance, lines, units, item[units], count[units])
    lines.stub_pu[is_new] = stubs_pu(lines, instance.charged_ends[sites])[is_new]
    taps = []
    for row in np.flatnonzero(~is_line).tolist():
        if tap := tap_of(instance, sites[row], works[row], regulated[row]):
            taps.append(tap._replace(line=row))
    ids = [f"{own} new" if work and work.keep else own for own, work in zip(lines.ids, works, strict=True)]
    return replace(instance.grid, lines=replace(lines, ids=ids), taps=taps)


def sites_of(instance: Sites, plan: Measures) -> list[int]:
    """The site of each branch of the planned grid: every old one in its place, and then what is added beside one."""
    count = len(instance.grid.lines.ids)
    return [*range(count), *(site for site, work in plan.works.items() if work.keep and site < count)]


def new_in(instance: Sites, plan: Measures, ids: list[str]) -> dict[str, Equipment]:
    """What the new branches are made of, by the ids that they have in the planned grid."""
    return {
        ids[line]: Equipment(instance.item(site, work).name, work.number, ids[site])
        for line, site in enumerate(sites_of(instance, plan))
        if (work := plan.works.get(site)) and work.keep == (line != site)
    }


def _as_planned(instance: Sites, plan: Measures, site: int, tap: Tap) -> Tap:
    """The tap at the plan's position in the first case. In a wide band it stays, as its rest depends on today's."""
    if site in plan.taps:
        tap = tap._replace(positions_by_case=())
    if site in plan.narrowed:
        tap = instance.model.regulation.narrowed(tap)
    elif site in instance.wide_taps:
        return tap
    return tap._replace(position=plan.taps.get(site, [tap.position])[0])


def _enlarged(instance: Sites, plan: Measures, supply: Supply) -> Supply:
    """A source, with the plan's units above it."""
    units = dict(supply.units_in_service)
    sites = [site for site, unit in instance.source_units.items() if unit.bus == supply.bus and site in plan.works]
    if not sites:
        return supply
    for site in sites:
        work = plan.works[site]
        own = instance.ids[site]
        while work.keep and own in units:
            own += " new"
        units[own] = work.number * instance.model.units[work.item].rating_mva
    added_mva = sum(units.values()) - sum(mva for _, mva in supply.units_in_service)
    return supply._replace(capacity_mva=supply.capacity_mva + added_mva, units_after_works=tuple(units.items()))


def reinforced(instance: Sites, plan: Measures) -> Grid:
    """The grid after the plan."""
    sites = sites_of(instance, plan)
    count = len(instance.grid.lines.ids)
    replaced = {site: work for site, work in plan.works.items() if not work.keep}
    works = [*map(replaced.get, range(count)), *map(plan.works.get, sites[count:])]
    grid = equipped(instance, sites, works, np.isin(sites, plan.regulators).tolist())
    new_ties = [site for site in instance.left_open(plan) if instance.is_route[site]]
    switchable = grid.lines.switchable | np.isin(sites, new_ties)
    return replace(
        capped(grid, plan.caps).with_lines(closed=instance.closed(plan)[sites], switchable=switchable),
        supplies=[_enlarged(instance, plan, each) for each in grid.supplies if each.existing],
        taps=[_as_planned(instance, plan, sites[tap.line], tap) for tap in grid.taps],
    )


def as_committed(instance: Sites, design: Measures, cases: list[str]) -> tuple[Grid, dict[str, Equipment]]:
    """The grid after the plan, and what is new in it. Each on-load tap starts from the plan's position in each case."""
    grid = reinforced(instance, design)
    sites = sites_of(instance, design)
    ids = list(instance.grid.lines.ids)
    taken = set(ids)
    for site in sites[len(ids) :]:
        own = f"{ids[site]} committed"
        while own in taken:
            own += " again"
        ids.append(own)
        taken.add(own)
    taps = []
    for tap in grid.taps:
        by_case = tuple(zip(filter(None, cases), design.taps.get(sites[tap.line], ()), strict=False))
        taps.append(tap._replace(positions_by_case=by_case) if tap.on_load and by_case else tap)
    grid = replace(grid.with_lines(ids=ids), taps=taps)
    new = new_in(instance, design, ids)
    for site in set(design.works) & set(instance.source_units):
        work = design.works[site]
        new[instance.ids[site]] = Equipment(instance.item(site, work).name, work.number, instance.ids[site])
    return grid, new


def costs(instance: Sites, plan: Measures) -> dict[str, float]:
    def works(on_lines: bool) -> float:
        return float(
            sum(instance.price(site, work) for site, work in plan.works.items() if instance.is_line[site] == on_lines)
        )

    return {
        "lines": works(True),
        "transformers": works(False) + len(plan.regulators) * (instance.model.regulator_price or 0.0),
        "switching": instance.switching.cost(instance.closed(plan)),
    }


def violations(instance: Sites, plan: Measures, states: list[State]) -> list[str]:
    """What makes the plan infeasible, beside the electrical limits."""
    found = [
        *instance.switching.violations(instance.closed(plan)),
        *radial_errors(states[0].grid, states[0].flow.forest, False),
        *unfed(instance.grid, states),
        *tap_violations(instance, plan, states, sites_of(instance, plan)),
    ]
    return list(map(str, found))
