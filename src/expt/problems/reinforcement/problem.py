"""The cost option that asks for the cheapest reinforcement."""

from expt.formats.sources import Source
from expt.networks.reading import Reading
from expt.operation.outages import wording as outages
from expt.operation.outages.keys import OutageKeys
from expt.problems.base import Encoding
from expt.problems.works.cost import WorksCost
from expt.problems.works.problem import Reinforcement


class ReinforcementCost(WorksCost, OutageKeys):
    problem = Reinforcement
    baseline = "rules"

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Reinforcement:
        grid, model, committed = self.read(source, reading)
        problem = Reinforcement.of(grid, model, committed)
        reading.warnings += outages.warnings(grid, problem.criteria)
        return problem
