"""What a capacitor plan sets in each snapshot, and the plan's price."""

import numpy as np
from jaxtyping import Int

from expt.operation.criteria import VOLTAGES, Criteria
from expt.operation.exact import PlanSettings, State
from expt.operation.snapshots import Snapshots
from expt.operation.violations import violations
from expt.problems.capacitors.model import Case, Setting


def standing(case: Case) -> Setting:
    count = len(case.model.levels)
    return Setting(np.zeros((len(case.grid.buses), count), int), np.ones((len(case.tap_lines), count)))


def levels_followed(case: Case, snapshots: Snapshots) -> tuple[Int[np.ndarray, " snapshots"], np.ndarray]:
    """For each snapshot, the level whose banks are in service, and that whose taps are set.

    In one that is no level, they are the banks of the level nearest in load, and the taps of the heaviest, with which
    the planned network is written.
    """
    loads_pu = np.array([level.factor for level in case.model.levels]) * case.grid.load_pu.real.sum()
    nearest = np.abs(snapshots.load.total_pu().real[:, None] - loads_pu).argmin(axis=1)
    own = np.array([each.level or 0 for each in snapshots.conditions]) - 1
    return np.where(own >= 0, own, nearest), np.where(own >= 0, own, loads_pu.argmax())


def settings(case: Case, setting: Setting, snapshots: Snapshots) -> PlanSettings:
    of_banks, of_taps = levels_followed(case, snapshots)
    fed_in = case.banks.fed_in(case.grid, setting.banks[case.candidates].T, of_banks)
    return PlanSettings(fed_in=fed_in, line_ratios=case.taps.set_to(setting.taps.T[of_taps]))


def costs(case: Case, setting: Setting, states: list[State], criteria: Criteria) -> dict[str, float]:
    model = case.model
    banks, installation = case.banks.costs(setting.banks[case.candidates].max(axis=1))
    out_of_band = sum(any(each.kind in VOLTAGES for each in violations([state], criteria)) for state in states)
    return {
        "losses": model.annuity * sum(state.loss_usd for state in states),
        "banks": float(banks),
        "installation": float(installation),
        "voltage_violations": out_of_band * model.voltage_violation_usd,
    }
