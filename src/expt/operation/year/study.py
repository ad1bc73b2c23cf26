"""What a grid does in every step of its profiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from expt.networks.grid import Grid
from expt.networks.profiles import ProfileTable
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SUPPLY, Criteria
from expt.operation.exact import State
from expt.operation.screening import KINDS, Screened
from expt.operation.year.steps import table_of


@dataclass(frozen=True)
class YearStudy:
    grid: Grid
    criteria: Criteria  # with a snapshot for every step
    screened: Screened
    solved: dict[int, State]  # by step: the critical ones, by the exact flow

    @property
    def profiles(self) -> ProfileTable:
        return table_of(self.grid)

    def is_beyond(self, *kinds: str) -> Bool[np.ndarray, " steps"]:
        """Whether a limit of these kinds is violated."""
        return np.logical_or.reduce(self.screened.is_violated[[KINDS.index(kind) for kind in kinds]])

    def hours(self, steps: int | np.integer) -> float:
        return float(steps * self.profiles.step_hours)

    @property
    def hours_beyond_limits(self) -> float:
        """A step with no solution counts too."""
        return self.hours(self.is_beyond(*KINDS).sum() + len(self.screened.collapsed))

    @property
    def mean_loss_kw(self) -> float:
        """nan if a step has no solution."""
        return float(self.screened.figure("loss_kw").mean())

    @property
    def energy_loss_mwh(self) -> float:
        return self.mean_loss_kw * self.profiles.hours / 1000

    def _extreme(self, figure: str) -> float:
        reduce = np.fmin.reduce if figure == "min_voltage_pu" else np.fmax.reduce
        return float(reduce(self.screened.figure(figure)))

    @property
    def measures(self) -> dict[str, float]:
        return {
            "energy_loss_mwh": self.energy_loss_mwh,
            "hours_beyond_limits": self.hours_beyond_limits,
            "hours_out_of_band": self.hours(self.is_beyond(LOW, HIGH).sum()),
            "hours_overloaded": self.hours(self.is_beyond(OVERLOAD, SUPPLY).sum()),
            "year_min_voltage_pu": self._extreme("min_voltage_pu"),
            "year_max_voltage_pu": self._extreme("max_voltage_pu"),
            "year_max_line_percent": self._extreme("max_line_percent"),
            "year_max_transformer_percent": self._extreme("max_transformer_percent"),
        }


def worst_measures(years: Sequence[YearStudy]) -> dict[str, float]:
    """Each figure in the year that is worst for it."""
    each = [year.measures for year in years]
    worst = {name: np.min if name == "year_min_voltage_pu" else np.max for name in each[0]}
    return {name: float(of([own[name] for own in each])) for name, of in worst.items()}
