"""The grid after a reinforcement plan, the plan's price, and the rules of taps and switches that it must keep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from expt.errors import listed
from expt.networks.grid import Grid, Tap
from expt.networks.topology import radial_faults
from expt.networks.transformers import section
from expt.operation.limits import SLACK, unfed
from expt.operation.states import Regulation, State, raising, tap_groups
from expt.problems.reinforcement.model import Case, Measures, Unit, Work


def _unit_tap(case: Case, site: int, unit: Unit, old: Tap | None) -> Tap:
    """The unit's own tap, under the old one's rule: the same position moves the voltage the same way."""
    ends = case.grid.lines.ends[site]
    high = int(case.grid.kv[ends].argmax())
    old = old or Tap(site, high, int(ends[1 - high]), 0, 0, 0, 0, 0, 0.01)
    lowest, highest = old.neutral - unit.tap_steps, old.neutral + unit.tap_steps
    step = unit.tap_step_percent / 100 * raising(old) * (1 if high else -1)
    position = float(np.clip(old.position, lowest, highest))
    return old._replace(end=high, position=position, applied=old.neutral, lowest=lowest, highest=highest, step=step)


def tap_of(case: Case, site: int, work: Work | None, regulated: bool) -> Tap | None:
    """That of the old transformer or, with `work`, of the new units."""
    tap = case.taps.get(site)
    if site in case.source_units or not (tap or regulated):
        return None
    if work or not tap:
        tap = _unit_tap(case, site, case.model.units[work.item if work else case.offered[site][0]], tap)
    return tap._replace(on_load=tap.on_load or regulated)


def equipped(case: Case, sites: Sequence[int], works: Sequence[Work | None], regulated: Sequence[bool]) -> Grid:
    """A grid with a branch for each of these: the old one where there is no work, else the new cables or units."""
    grid, model, lines = case.grid, case.model, case.grid.lines.take(np.array(sites, int))
    item, number = np.array([work[:2] if work else (0, 0) for work in works], int).reshape(-1, 2).T
    is_line, end_kv = case.is_line[sites], grid.kv[lines.ends]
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
        pi = section(units.assign(units=number[new], derating=1.0, **rated), *end_kv[new].T)
        lines.impedance_pu[new], lines.shunt_pu[new], lines.ratio[new] = pi.impedance_pu, pi.shunt_pu[:, None], pi.ratio
        lines.max_current_a[new], lines.end_rating[new, 0] = pi.max_current_a, 1 / pi.ratio
    taps = ((row, tap_of(case, sites[row], works[row], regulated[row])) for row in np.flatnonzero(~is_line).tolist())
    return replace(grid, lines=lines, taps=[tap._replace(line=row) for row, tap in taps if tap])


def sites_of(case: Case, plan: Measures) -> list[int]:
    """The site of each branch of the planned grid: every old one in its place, and then what is added beside one."""
    count = len(case.grid.lines.ids)
    return [*range(count), *(site for site, work in plan.works.items() if work.keep and site < count)]


def reinforced(case: Case, plan: Measures) -> Grid:
    """Each tap's `position` is the plan's in its first case."""
    sites, count = sites_of(case, plan), len(case.grid.lines.ids)
    replaced = {site: work for site, work in plan.works.items() if not work.keep}
    works = [*map(replaced.get, range(count)), *map(plan.works.get, sites[count:])]
    grid = equipped(case, sites, works, np.isin(sites, plan.regulators).tolist())
    closed = np.append(case.grid.lines.closed, np.zeros(len(case.source_units), bool))
    closed[[site for site in plan.works if case.is_route[site]]] = True
    closed[list(plan.switched)] = list(plan.switched.values())
    ids = [*case.grid.lines.ids, *(f"{case.ids[site]} new" for site in sites[count:])]
    added = dict.fromkeys(grid.sources, 0.0)
    for site, unit in case.source_units.items():
        if work := plan.works.get(site):
            added[unit.bus] += work.number * case.model.units[work.item].rating_mva - unit.rating_mva * (not work.keep)
    return replace(
        grid.with_lines(ids=ids, closed=closed[sites]),
        supplies=[
            each._replace(capacity_mva=each.capacity_mva + added[each.bus]) for each in grid.supplies if each.existing
        ],
        taps=[tap._replace(position=plan.taps.get(sites[tap.line], [tap.position])[0]) for tap in grid.taps],
    )


def costs(case: Case, plan: Measures) -> dict[str, float]:
    def works(on_lines: bool) -> float:
        return float(sum(case.price(site, work) for site, work in plan.works.items() if case.is_line[site] == on_lines))

    return {
        "lines": works(True),
        "transformers": works(False) + len(plan.regulators) * (case.model.regulator_price or 0.0),
        "switching": float(len(plan.switched) * case.model.switch_price),
    }


def _tap_faults(states: list[State], regulation: Regulation) -> list[str]:
    grid, found = states[0].grid, []
    for group in tap_groups(grid):
        taps, positions = (
            [grid.taps[k] for k in group],
            np.array([[s.grid.taps[k].applied for s in states] for k in group]),
        )
        name, on_load = grid.line_label(taps[0].line), next((tap for tap in taps if tap.on_load), None)
        lowest, highest = max(tap.lowest for tap in taps), min(tap.highest for tap in taps)
        if np.ptp(positions, axis=0).any():
            found.append(f"{listed(grid.lines.ids[tap.line] for tap in taps)} are in parallel, with taps that differ")
        elif not on_load and np.ptp(positions):
            found.append(f"the tap of {name} moves from case to case, but is not on-load")
        elif on_load and grid.lines.closed[on_load.line]:
            low, high = regulation.band_pu(on_load)
            bottom, top = (lowest, highest)[:: raising(on_load)]
            for state, position in zip(states, positions[0], strict=True):
                voltage = state.flow.voltage_pu[on_load.regulated_bus]
                if (voltage < low - SLACK and position != top) or (voltage > high + SLACK and position != bottom):
                    found.append(
                        f"the on-load tap of {name} leaves its bus at {voltage:.4f} pu {state.case.when}, outside "
                        f"{low:.4f} to {high:.4f} pu"
                    )
    return found


def faults(case: Case, plan: Measures, states: list[State]) -> list[str]:
    switchable = case.grid.lines.switchable & case.model.switching
    fixed = [f"{case.label(site)} is switched, but is not switchable" for site in plan.switched if not switchable[site]]
    loops = radial_faults(states[0].grid, states[0].flow.forest, False)
    return fixed + loops + unfed(states) + _tap_faults(states, case.model.regulation)
