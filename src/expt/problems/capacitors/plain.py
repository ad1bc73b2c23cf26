"""The price of a capacitor plan, by the plain power flow."""

from dataclasses import replace

import numpy as np

from expt.networks.grid import KVA, Grid
from expt.powerflow.plain import Solution, solve
from expt.problems import levels
from expt.problems.capacitors.model import Case, Setting
from expt.problems.interface import Appraisal


def standing(case: Case) -> Setting:
    count = len(case.model.levels)
    return Setting(np.zeros((len(case.grid.buses), count), int), np.ones((len(case.tap_lines), count)))


def planned(case: Case, setting: Setting, level: int) -> Grid:
    """The network with the banks and taps of one level."""
    grid, lines = case.grid, case.grid.lines
    ratio, impedance, shunt = lines.ratio.copy(), lines.impedance_pu.copy(), lines.shunt_pu.copy()
    for line, tap in zip(case.tap_lines, setting.taps[:, level], strict=True):
        if case.forest.line[lines.ends[line, 1]] == line:
            ratio[line] /= tap
        else:  # listed against the flow: refer the pi section through the tap, to put the tap at the first end
            ratio[line], impedance[line], shunt[line] = (
                ratio[line] * tap,
                impedance[line] / tap**2,
                shunt[line] * tap**2,
            )
    injected = 1j * setting.banks[:, level] * case.model.bank_kvar / KVA
    lines = replace(lines, ratio=ratio, impedance_pu=impedance, shunt_pu=shunt)
    return replace(grid, generation_pu=grid.generation_pu + injected, lines=lines)


def flows(case: Case, setting: Setting) -> list[Solution]:
    return [solve(planned(case, setting, k), level.factor, case.forest) for k, level in enumerate(case.model.levels)]


def appraise(case: Case, setting: Setting) -> Appraisal:
    model, solved, installed = case.model, flows(case, setting), setting.banks.max(axis=1)
    band = levels.out_of_band(case.grid, model.levels, solved, model.min_voltage_pu, model.max_voltage_pu)
    costs = {
        "losses": sum(
            f.loss_kw * level.hours * level.usd_per_kwh for f, level in zip(solved, model.levels, strict=True)
        ),
        "banks": float(installed.sum() * model.bank_kvar * model.usd_per_kvar),
        "installation": float(np.count_nonzero(installed) * model.installation_usd),
        "voltage_violations": len(band) * model.voltage_violation_usd,
    }
    how = "priced" if model.voltage_violation_usd else "reported"
    tolerated = [f"{text} ({how}, not enforced)" for text in band]
    tolerated += [f"{text} (reported, not enforced)" for text in levels.overloads(case.grid, solved)]
    untouched = not installed.any() and (setting.taps == 1).all()
    broken = levels.collapses(model.levels, solved, "the network as it stands" if untouched else "the plan")
    return Appraisal(costs, broken, tolerated, levels.measures(solved))
