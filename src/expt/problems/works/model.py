"""The keys of a plan of works, and the works that are taken as built."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import pandas as pd
from pydantic import model_validator

from expt.errors import Message
from expt.measures.curtailment import CurtailmentKeys
from expt.measures.works.sites import WorksKeys
from expt.networks.change import Equipment
from expt.networks.grid import Grid
from expt.settings import Positive, Text

CUSTOMER_S_CABLE = "the connection"  # the id of the route to a customer who is not at a bus


class Model(WorksKeys, CurtailmentKeys):
    """Explained in conf/operation/works.yaml."""

    penalty: Positive
    expected_works: Positive
    committed: Text | None = None

    @model_validator(mode="after")
    def _curtails_in_a_year(self) -> Self:
        if self.curtailment and not self.profiles:
            what = "curtailment is a share of a year's energy, and so needs the profiles"
            raise ValueError(Message(what, "add cost.profiles=true", overrides=("cost.profiles=true",)))
        return self

    def without_profiles(self) -> Self:
        return self.model_copy(update={"profiles": False, "curtailment": 0.0})


@dataclass(frozen=True)
class Committed:
    """Works that are in a grid already, and are not paid for again."""

    before: Grid | None = None  # the grid without them
    equipment: Mapping[str, Equipment] = field(default_factory=dict)  # by the id of a branch, or of a source's unit
    bill: pd.DataFrame | None = None

    @property
    def price(self) -> float:
        return 0.0 if self.bill is None else float(self.bill["price"].sum())

    @property
    def measures(self) -> dict[str, float]:
        return {} if self.bill is None else {"committed_cost": self.price}

    def beside(self, new: pd.DataFrame) -> pd.DataFrame:
        """A bill of works after these, with a column that tells them apart."""
        if self.bill is None:
            return new
        both = [self.bill.assign(committed=True), new.assign(committed=False)]
        together = pd.concat([each for each in both if len(each)] or both[1:], ignore_index=True)
        return together.reindex(columns=[*new.columns[:-1], "committed", new.columns[-1]])

    def account(self, currency: str) -> list[str]:
        if self.bill is None:
            return []
        price = f"{self.price:,.0f} {currency}"
        return [f"The committed works are taken as built. They come to {price}, which is not in the total"]
