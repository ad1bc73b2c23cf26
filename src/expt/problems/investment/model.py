"""The keys of a plan over the years."""

from typing import Annotated

from pydantic import Field

from expt.measures.works.sites import Measures
from expt.problems.works.model import Model
from expt.settings import Count, NonNegative

MAX_YEARS = 50
Growth = Annotated[float, Field(gt=-1, le=1)]
Programme = tuple[Measures, ...]  # the plan in force in each year


class InvestmentKeys(Model):
    """Explained in conf/cost/investment.yaml."""

    years: Annotated[Count, Field(le=MAX_YEARS)]
    growth_per_year: Growth
    generation_growth_per_year: Growth
    interest_rate: Annotated[float, Field(ge=0, le=1)]
    budget_per_year: NonNegative | None
