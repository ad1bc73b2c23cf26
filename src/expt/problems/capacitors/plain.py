"""What a capacitor plan sets in each snapshot, and the plan's price."""

import numpy as np
from jaxtyping import Int

from expt.operation.criteria import VOLTAGES, Criteria
from expt.operation.exact import PlanSettings, State
from expt.operation.snapshots import Snapshots
from expt.operation.violations import violations
from expt.problems.capacitors.model import Instance, Setting


def standing(instance: Instance) -> Setting:
    count = len(instance.model.levels)
    return Setting(np.zeros((len(instance.grid.buses), count), int), np.ones((len(instance.tap_lines), count)))


def levels_followed(instance: Instance, snapshots: Snapshots) -> tuple[Int[np.ndarray, " snapshots"], np.ndarray]:
    """For each snapshot, the level whose banks are in service, and that whose taps are set.

    In one that is no level, they are the banks of the level nearest in load, and the taps of the heaviest, with which
    the planned network is written.
    """
    loads_pu = np.array([level.factor for level in instance.model.levels]) * instance.grid.load_pu.real.sum()
    nearest = np.abs(snapshots.load.total_pu().real[:, None] - loads_pu).argmin(axis=1)
    own = np.array([each.level or 0 for each in snapshots.conditions]) - 1
    return np.where(own >= 0, own, nearest), np.where(own >= 0, own, loads_pu.argmax())


def settings(instance: Instance, setting: Setting, snapshots: Snapshots) -> PlanSettings:
    of_banks, of_taps = levels_followed(instance, snapshots)
    fed_in = instance.banks.fed_in(instance.grid, setting.banks[instance.candidates].T, of_banks)
    return PlanSettings(fed_in=fed_in, line_ratios=instance.taps.set_to(setting.taps.T[of_taps]))


def costs(instance: Instance, setting: Setting, states: list[State], criteria: Criteria) -> dict[str, float]:
    model = instance.model
    banks, installation = instance.banks.costs(setting.banks[instance.candidates].max(axis=1))
    out_of_band = sum(any(each.kind in VOLTAGES for each in violations([state], criteria)) for state in states)
    return {
        "losses": model.annuity * sum(state.loss_usd for state in states),
        "banks": float(banks),
        "installation": float(installation),
        "voltage_violations": out_of_band * model.voltage_violation_usd,
    }
