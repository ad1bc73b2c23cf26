"""The grid after a plan of works, the plan's price, and the rules that it must keep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from expt.measures.works.sites import Measures, Sites, Work
from expt.measures.works.taps import tap_of, tap_violations
from expt.networks.grid import Grid, Tap
from expt.networks.topology import radial_errors
from expt.networks.transformers import section
from expt.operation.exact import State
from expt.operation.violations import unfed


def equipped(instance: Sites, sites: Sequence[int], works: Sequence[Work | None], regulated: Sequence[bool]) -> Grid:
    """A grid with a branch for each of these: the old one where there is no work, else the new cables or units."""
    grid, model, lines = instance.grid, instance.model, instance.grid.lines.take(np.array(sites, int))
    item, number = np.array([work[:2] if work else (0, 0) for work in works], int).reshape(-1, 2).T
    is_line, end_kv = instance.is_line[sites], grid.kv[lines.ends]
    lines.stub_pu[number > 0], lines.conductor[number > 0] = 0, -1
    if (new := (number > 0) & is_line).any():
        cable, count = pd.DataFrame(map(dict, model.cables)).iloc[item[new]], number[new]
        km, base_ohm = lines.length_km[new], end_kv[new, 1] ** 2
        lines.impedance_pu[new] = (cable["r_ohm_per_km"] + 1j * cable["x_ohm_per_km"]) * km / count / base_ohm
        siemens = 2e-9 * np.pi * model.frequency_hz * cable["c_nf_per_km"].to_numpy() * km * count
        lines.shunt_pu[new], lines.max_current_a[new] = (
            (0.5j * siemens * base_ohm)[:, None],
            cable["max_current_a"] * count,
        )
    if (new := (number > 0) & ~is_line).any():
        units = pd.DataFrame(map(dict, model.units)).iloc[item[new]]
        rated = {"hv_kv": lines.rated_kv[new, 0], "lv_kv": lines.rated_kv[new, 1]}
        rated |= {"hv_turns": lines.fixed_turns[new, 0], "lv_turns": lines.fixed_turns[new, 1]}
        pi = section(units.assign(units=number[new], derating=1.0, **rated), *end_kv[new].T)
        lines.impedance_pu[new], lines.shunt_pu[new], lines.ratio[new] = pi.impedance_pu, pi.shunt_pu[:, None], pi.ratio
        lines.max_current_a[new], lines.end_rating[new, 0] = pi.max_current_a, pi.high_rating
    taps = (
        (row, tap_of(instance, sites[row], works[row], regulated[row])) for row in np.flatnonzero(~is_line).tolist()
    )
    ids = [f"{own} new" if work and work.keep else own for own, work in zip(lines.ids, works, strict=True)]
    return replace(grid, lines=replace(lines, ids=ids), taps=[tap._replace(line=row) for row, tap in taps if tap])


def sites_of(instance: Sites, plan: Measures) -> list[int]:
    """The site of each branch of the planned grid: every old one in its place, and then what is added beside one."""
    count = len(instance.grid.lines.ids)
    return [*range(count), *(site for site, work in plan.works.items() if work.keep and site < count)]


def _as_planned(instance: Sites, plan: Measures, site: int, tap: Tap) -> Tap:
    """Its `position` is the plan's in the first case. In a wide band, where it comes to rest depends on today's."""
    if site in plan.taps:
        tap = tap._replace(positions_by_case=())
    if site in plan.narrowed:
        tap = instance.model.regulation.narrowed(tap)
    elif site in instance.wide_taps:
        return tap
    return tap._replace(position=plan.taps.get(site, [tap.position])[0])


def reinforced(instance: Sites, plan: Measures) -> Grid:
    sites, count = sites_of(instance, plan), len(instance.grid.lines.ids)
    replaced = {site: work for site, work in plan.works.items() if not work.keep}
    works = [*map(replaced.get, range(count)), *map(plan.works.get, sites[count:])]
    grid = equipped(instance, sites, works, np.isin(sites, plan.regulators).tolist())
    added = dict.fromkeys(grid.sources, 0.0)
    for site, unit in instance.source_units.items():
        if work := plan.works.get(site):
            added[unit.bus] += work.number * instance.model.units[work.item].rating_mva - unit.rating_mva * (
                not work.keep
            )
    return replace(
        grid.with_lines(closed=instance.closed(plan)[sites]),
        supplies=[
            each._replace(capacity_mva=each.capacity_mva + added[each.bus]) for each in grid.supplies if each.existing
        ],
        taps=[_as_planned(instance, plan, sites[tap.line], tap) for tap in grid.taps],
    )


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
    loops = list(map(str, radial_errors(states[0].grid, states[0].flow.forest, False)))
    taps = tap_violations(instance, plan, states, sites_of(instance, plan))
    return instance.switching.violations(instance.closed(plan)) + loops + unfed(instance.grid, states) + taps
