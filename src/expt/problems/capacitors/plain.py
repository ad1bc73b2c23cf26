"""The grid after a capacitor plan, and the plan's price."""

from dataclasses import replace

import numpy as np

from expt.networks.grid import KVA, Grid
from expt.operation.limits import Limits, out_of_band
from expt.operation.states import State
from expt.problems.capacitors.model import Case, Setting


def standing(case: Case) -> Setting:
    count = len(case.model.levels)
    return Setting(np.zeros((len(case.grid.buses), count), int), np.ones((len(case.tap_lines), count)))


def planned(case: Case, setting: Setting, level: int, grid: Grid) -> Grid:
    lines = grid.lines
    ratio, impedance, shunt = lines.ratio.copy(), lines.impedance_pu.copy(), lines.shunt_pu.copy()
    for line, tap in zip(case.tap_lines, setting.taps[:, level], strict=True):
        if case.forest.line[lines.ends[line, 1]] == line:
            ratio[line] /= tap
        else:  # listed against the flow: refer the pi section through the tap, to put the tap at the first end
            ratio[line] *= tap
            impedance[line] /= tap**2
            shunt[line] *= tap**2
    injected = 1j * setting.banks[:, level] * case.model.bank_kvar / KVA
    grid = grid.with_lines(ratio=ratio, impedance_pu=impedance, shunt_pu=shunt)
    return replace(grid, generation_pu=grid.generation_pu + injected)


def costs(case: Case, setting: Setting, states: list[State], limits: Limits) -> dict[str, float]:
    model, installed = case.model, setting.banks.max(axis=1)
    return {
        "losses": model.annuity * sum(state.loss_usd for state in states),
        "banks": float(installed.sum() * model.bank_kvar * model.usd_per_kvar),
        "installation": float(np.count_nonzero(installed) * model.installation_usd),
        "voltage_violations": sum(out_of_band(state, limits) for state in states) * model.voltage_violation_usd,
    }
