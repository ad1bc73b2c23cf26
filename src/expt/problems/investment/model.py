"""The keys of a plan over the years."""

from typing import Annotated

from pydantic import Field

from expt.measures.works.sites import Measures
from expt.problems.works.model import Model
from expt.settings import NonNegative

Growth = Annotated[float, Field(gt=-1, le=1)]
Programme = tuple[Measures, ...]  # the plan in force in each year


class InvestmentKeys(Model):
    """Explained in conf/cost/investment.yaml."""

    growth_per_year: Growth
    generation_growth_per_year: Growth
    budget_per_year: NonNegative | None
