"""A capacitor plan by the user's ids: as JSON, as tables and in words."""

import math

import numpy as np
import pandas as pd
from pydantic import Field

from expt.errors import Message, counted, listed, refuse
from expt.operation.exact import State
from expt.problems.base import Plan
from expt.problems.capacitors import plain
from expt.problems.capacitors.model import Instance, Setting
from expt.problems.plans import Written, indices, shaped
from expt.settings import Text


class CapacitorPlan(Written):
    banks: dict[Text, int] = Field(default_factory=dict)
    taps: dict[Text, list[float]] = Field(default_factory=dict)
    switching: dict[Text, list[int]] = Field(default_factory=dict)  # banks in service at each level


def describe(instance: Instance, setting: Setting) -> Plan:
    used = {instance.grid.buses[bus]: setting.banks[bus].tolist() for bus in np.flatnonzero(setting.banks.any(axis=1))}
    taps = {
        instance.grid.lines.ids[line]: ratios.tolist()
        for line, ratios in zip(instance.tap_lines, setting.taps, strict=True)
    }
    plan: Plan = {"banks": {bus: max(counts) for bus, counts in used.items()}, "taps": taps}
    if instance.model.switched:
        plan["switching"] = used
    return plan


def _read_banks(instance: Instance, written: CapacitorPlan, setting: Setting, errors: list[Message]) -> None:
    model = instance.model
    levels = len(model.levels)
    buses = indices(written.banks, instance.grid.buses, "bus", errors)
    for bus, (name, banks) in zip(buses, written.banks.items(), strict=True):
        schedule = written.switching.get(name, [banks] * levels)
        if not 0 <= banks <= model.max_banks:
            errors.append(Message(f"bus {name} has {banks} banks", f"give 0 to {model.max_banks} (cost.max_banks)"))
        elif len(schedule) != levels or min(schedule) < 0 or max(schedule) != banks:
            hint = f"give {levels} counts, of which the largest is {banks}"
            errors.append(Message(f"bus {name} is switched as {schedule}", hint))
        elif banks and bus >= 0 and bus not in instance.candidates:
            errors.append(Message(f"bus {name} is not a candidate for banks", "add it to cost.candidate_buses"))
        else:
            setting.banks[bus] = schedule
    for name in written.switching:
        if name not in written.banks:
            errors.append(Message(f"bus {name} is switched but has no banks", "add it to banks"))
    if written.switching and not model.switched:
        errors.append(Message("the plan switches banks by level", "add cost.switched=true"))


def _read_taps(instance: Instance, written: CapacitorPlan, setting: Setting, errors: list[Message]) -> None:
    model = instance.model
    levels = len(model.levels)
    tapped = [instance.grid.lines.ids[line] for line in instance.tap_lines]
    for name, ratios in written.taps.items():
        are_offered = all(ratio == 1 or np.isclose(ratio, model.ratios).any() for ratio in ratios)
        if name not in tapped:
            what = f"line {name} has no tap (those with one: {listed(tapped)})"
            errors.append(Message(what, "use cost=capacitors_taps, or cost.tap_lines"))
        elif len(ratios) != levels or not are_offered:
            steps = f"from {model.min_tap:g} to {model.max_tap:g} in steps of {model.tap_step:g}"
            errors.append(Message(f"line {name} has taps {ratios}", f"give {levels} ratios {steps}"))
        else:
            setting.taps[tapped.index(name)] = ratios


def parse(instance: Instance, plan: object, subject: str) -> Setting:
    written = shaped(CapacitorPlan, plan, subject)
    setting = plain.standing(instance)
    errors: list[Message] = []
    _read_banks(instance, written, setting, errors)
    _read_taps(instance, written, setting, errors)
    refuse(subject, errors)
    return setting


def economics(before: dict[str, float], after: dict[str, float], annuity: float) -> dict[str, float]:
    """What a plan costs and saves, from the costs without it and with it. The band's charge is nobody's money."""
    investment = after["banks"] + after["installation"]
    saving = (before["losses"] - after["losses"]) / annuity
    payback = investment / saving if saving > 0 else math.nan
    return {"investment_usd": investment, "yearly_saving_usd": saving, "payback_years": payback}


def tables(instance: Instance, setting: Setting, before: list[State], after: list[State]) -> dict[str, pd.DataFrame]:
    grid = instance.grid
    model = instance.model
    used = np.flatnonzero(setting.banks.any(axis=1))
    installed = setting.banks[used].max(axis=1)
    banks = {
        "bus": [grid.buses[bus] for bus in used],
        "banks": installed,
        "rating_kvar": installed * model.bank_kvar,
        "cost_usd": installed * model.bank_kvar * model.usd_per_kvar + model.installation_usd,
    }
    if model.switched:
        banks |= {f"on_at_level_{level}": counts for level, counts in enumerate(setting.banks[used].T, 1)}
    taps = [
        {
            "line": grid.lines.ids[line],
            "from_bus": grid.buses[grid.lines.ends[line, 0]],
            "to_bus": grid.buses[grid.lines.ends[line, 1]],
        }
        | {f"ratio_at_level_{level}": ratio for level, ratio in enumerate(ratios, 1)}
        for line, ratios in zip(instance.tap_lines, setting.taps, strict=True)
    ]
    by_level = [
        {
            "level": old.case.level,
            "factor": level.factor,
            "hours": level.hours,
            "loss_before_kw": old.flow.loss_kw,
            "loss_after_kw": new.flow.loss_kw,
            "saving_usd": old.loss_usd - new.loss_usd,
            "min_voltage_before_pu": old.flow.min_voltage_pu,
            "min_voltage_after_pu": new.flow.min_voltage_pu,
        }
        for level, old, new in zip(model.levels, before, after, strict=True)
    ]
    found = {"banks": pd.DataFrame(banks)}
    if taps:
        found["taps"] = pd.DataFrame(taps)
    found["levels"] = pd.DataFrame(by_level)
    return found


def actions(instance: Instance, setting: Setting, money: dict[str, float]) -> list[str]:
    grid = instance.grid
    model = instance.model
    lines = []
    if money["payback_years"] > 0:
        lines.append(
            f"Invest {money['investment_usd']:,.0f} USD to save {money['yearly_saving_usd']:,.0f} USD a year in "
            f"losses: it pays back in {12 * money['payback_years']:.1f} months"
        )
    for bus in np.flatnonzero(setting.banks.any(axis=1)):
        counts = setting.banks[bus]
        schedule = f", with {listed(counts)} in service by level" if np.ptp(counts) else ""
        lines.append(
            f"Install {counted(counts.max(), 'bank')} of {model.bank_kvar:g} kvar at {grid.bus_label(bus)}{schedule}"
        )
    return lines + [
        f"Set the tap on {grid.line_label(line)} to {listed(f'{ratio:g}' for ratio in ratios)} by level"
        for line, ratios in zip(instance.tap_lines, setting.taps, strict=True)
        if (ratios != 1).any()
    ]
