"""The keys of the generator problem."""

import math

from expt.operation.planning import Planning
from expt.settings import Positive, PowerFactor, Text


class Model(Planning):
    """Explained in conf/cost/generation.yaml."""

    min_power_factor: PowerFactor
    max_kw: Positive | None
    candidate_buses: list[Text] | None
    follows_generation: bool
    enforce_voltage: bool
    enforce_ratings: bool
    penalty_kw: Positive

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.min_power_factor))
