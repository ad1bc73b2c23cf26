"""The taps of old and new transformers: how a plan may set them, and the rules that it must keep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from expt.errors import listed
from expt.measures.works.sites import Measures, Sites, Unit, Work
from expt.networks.grid import Tap
from expt.operation.exact import State
from expt.operation.taps import (
    SAME_RATIO,
    Bank,
    Winding,
    banks,
    least_mismatch,
    matched,
    raising,
    regulating,
)

Setting = dict[int, float]  # the position at each site that has a tap. Its old and its new units share it


def _unit_tap(instance: Sites, site: int, unit: Unit, old: Tap | None) -> Tap:
    """The unit's own tap, under the old one's rule: the same position moves the voltage the same way."""
    ends = instance.grid.lines.ends[site]
    high = int(instance.grid.kv[ends].argmax())
    old = old or Tap(site, high, int(ends[1 - high]), 0, 0, 0, 0, 0, 0.01)
    tap = old._replace(applied=old.neutral, vk_percent=(), vkr_percent=())
    if unit.tap_step_percent:
        tap = tap._replace(end=high, step=unit.tap_step_percent / 100 * raising(old) * (1 if high else -1))
    if unit.tap_steps is not None or unit.tap_step_percent == 0:
        steps = 0 if unit.tap_step_percent == 0 else unit.tap_steps or 0
        tap = tap._replace(lowest=old.neutral - steps, highest=old.neutral + steps)
    return tap._replace(position=float(np.clip(old.position, tap.lowest, tap.highest)))


def tap_of(instance: Sites, site: int, work: Work | None, regulated: bool) -> Tap | None:
    """The tap of the old transformer or, with `work`, of the new units."""
    tap = instance.taps.get(site)
    if site in instance.source_units or not (tap or regulated):
        return None
    if work or not tap:
        tap = _unit_tap(instance, site, instance.model.units[work.item if work else instance.offered[site][0]], tap)
    return tap._replace(on_load=tap.on_load or regulated)


def is_on_load(instance: Sites, plan: Measures, site: int) -> bool:
    return site in plan.regulators or (site in instance.taps and instance.taps[site].on_load)


def with_taps_of_a_year(instance: Sites, plan: Measures) -> Measures:
    """One position for each: a fixed tap's own, and that from which an on-load tap starts in every step."""
    fixed = {site: at[:1] for site, at in plan.taps.items() if not is_on_load(instance, plan, site)}
    taps = {}
    for site in sorted({*instance.taps, *plan.regulators}):
        tap = tap_of(instance, site, plan.works.get(site), site in plan.regulators)
        taps[site] = fixed.get(site, (float(tap.position) if tap else 0.0,))
    return replace(plan, taps=taps)


def parts_of(work: Work | None) -> list[Work | None]:
    """What is in service at a site: the old branch, as None, and the new equipment."""
    if work is None:
        return [None]
    return [None, work] if work.keep else [work]


def _allowed_mismatch(instance: Sites, old: dict[int, Winding], regulated: Sequence[int]) -> float:
    """What a plan may leave between ratios in parallel: no more than today's transformers there must have."""
    windings = [each._replace(tap=tap_of(instance, site, None, site in regulated)) for site, each in old.items()]
    return least_mismatch(windings, any(each.tap and each.tap.on_load for each in windings))


def settings(
    instance: Sites, old: dict[int, Winding], works: Sequence[Work | None], regulated: bool
) -> tuple[list[Setting], Tap | None]:
    """How the taps of these sites in parallel may be set after these works, and the on-load tap that they follow.

    On-load taps go by rising voltage, as `Regulator` has them, with a wide band narrowed. Fixed taps go from today's.
    """
    sites = []
    windings = []
    for (site, winding), work in zip(old.items(), works, strict=True):
        for part in parts_of(work):
            tap = tap_of(instance, site, part, regulated)
            sites.append(site)
            windings.append(winding._replace(tap=tap and instance.as_searched(tap)))
    tapped = [k for k, each in enumerate(windings) if each.tap]
    if not tapped:
        return [{}], None
    regulator = Bank(sites, windings).regulator
    every = regulating(windings) if regulator else matched(windings)
    allowed = every.within(_allowed_mismatch(instance, old, sites if regulated else []))
    found = []
    for positions in allowed.positions.tolist():
        setting = {sites[k]: positions[k] for k in tapped}
        if all(setting[sites[k]] == positions[k] for k in tapped):
            found.append(setting)
    if regulator is None:
        return sorted(found, key=lambda setting: steps_moved(instance, setting)), None
    if len(found) < len(every.positions):  # somewhere in their range they would part
        return [], regulator
    return sorted(found, key=lambda setting: raising(regulator) * setting[regulator.line]), regulator


def steps_moved(instance: Sites, setting: Setting) -> float:
    return sum(
        abs(position - instance.taps[site].position) for site, position in setting.items() if site in instance.taps
    )


def can_stand_beside(instance: Sites, site: int, work: Work) -> bool:
    """Whether new units can have the ratio of the old transformer, with its tap left to itself."""
    if site not in instance.taps:
        return True
    found, regulator = settings(instance, {site: Winding(1.0, instance.taps[site])}, [work._replace(keep=True)], False)
    return bool(found) and (regulator is not None or steps_moved(instance, found[0]) == 0)


def tap_violations(instance: Sites, plan: Measures, states: list[State], site_of: list[int]) -> list[str]:
    """A sentence for each set of taps that the plan sets against the rules.

    `site_of` has the site of each branch of the planned grid.
    """
    grid = states[0].grid
    found = []
    for bank in banks(grid):
        numbers = [grid.tap_numbers.get(line) for line in bank.lines]
        positions = np.array(
            [[np.nan if k is None else state.grid.taps[k].applied for state in states] for k in numbers]
        )
        ratios = [each.log_ratio(own) for each, own in zip(bank.windings, positions, strict=True)]
        mismatch = np.ptp(ratios, axis=0).max()
        old = {site_of[line]: each for line, each in zip(bank.lines, bank.windings, strict=True)}
        if mismatch > SAME_RATIO and mismatch > _allowed_mismatch(instance, old, plan.regulators) + 1e-9:
            names = listed(grid.lines.ids[line] for line in bank.lines)
            found.append(f"{names} are in parallel, on ratios that differ by {mismatch:.1%}")
        elif bank.regulator is None and (np.ptp(positions, axis=1) > 0).any():
            found.append(f"the tap of {grid.line_label(bank.taps[0].line)} moves from case to case, but is not on-load")
    return found
