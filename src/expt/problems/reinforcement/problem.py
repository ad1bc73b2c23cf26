"""The cost option that asks for the cheapest reinforcement."""

from expt.formats.sources import Source
from expt.networks.reading import Reading
from expt.operation.criteria import criteria_of
from expt.problems.base import Encoding
from expt.problems.works.cost import WorksCost
from expt.problems.works.problem import Reinforcement


class ReinforcementCost(WorksCost):
    problem = Reinforcement
    baseline = "rules"

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Reinforcement:
        grid, model, committed = self.read(source, reading)
        return Reinforcement(grid, model, criteria_of(self, grid), committed)
