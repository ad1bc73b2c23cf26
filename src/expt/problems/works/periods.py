"""What a plan of works for one period and a plan for many share: their year of profiles, and their curtailment."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from expt.errors import Message, counted
from expt.measures.curtailment import Plants, capped
from expt.measures.works.sites import Measures, Sites
from expt.networks.change import Change
from expt.networks.grid import KVA, Grid
from expt.operation.year import wording
from expt.problems.base import Design
from expt.problems.grid_problem import GridProblem
from expt.problems.works.model import Committed, Model

MAX_CAPS_NAMED = 5
USUAL_SHARE = 0.03  # as German law lets operators plan with


class InPeriods(GridProblem[Design]):
    model: Model
    committed: Committed

    @property
    @abstractmethod
    def periods(self) -> Sequence[GridProblem[Measures]]:
        """The problem of each period alone."""

    @property
    @abstractmethod
    def sites(self) -> Sites:
        """They are the same in every period."""

    @property
    @abstractmethod
    def energy_discount(self) -> Float[np.ndarray, " periods"]:
        """The present value of paying 1 in every year of each period."""

    @abstractmethod
    def plans(self, design: Design) -> Sequence[Measures]:
        """The plan in force in each period."""

    @abstractmethod
    def of_plans(self, plans: Sequence[Measures]) -> Design:
        """The reverse of `plans`."""

    @abstractmethod
    def on_grids(self, grids: Sequence[Grid]) -> Self:
        """The problem with other caps in each period's grid."""

    @abstractmethod
    def in_planning_cases(self) -> Self:
        """The problem without the profiles, and so without curtailment."""

    def near(self, design: Design) -> Self:
        """The problem for a brief search from this plan, or itself if it has no such search."""
        return self

    @cached_property
    def plants(self) -> list[Plants]:
        return [Plants(period.grid, self.model.curtailment) for period in self.periods]

    @property
    def may_curtail(self) -> bool:
        """Whether a plan for the whole year has any plant to cap."""
        is_asked = self.criteria.year and self.model.curtailment
        return bool(is_asked) and any(len(each.generators) for each in self.plants)

    def under_caps(self, levels: Float[np.ndarray, " generators"]) -> Self:
        """The problem in which each plant is capped already, by this part of the energy that it may lose."""
        return self.on_grids([capped(each.grid, each.lowest_caps(levels)) for each in self.plants])

    def with_caps(self, design: Design, levels: Float[np.ndarray, " generators"]) -> Design:
        """A plan of that problem as one of this."""
        pairs = zip(self.plans(design), self.plants, strict=True)
        return self.of_plans([replace(plan, caps=plants.lowest_caps(levels)) for plan, plants in pairs])

    def _lost_kwh(self, design: Design) -> Float[np.ndarray, "periods generators"]:
        """In a year."""
        found = np.zeros((len(self.periods), len(self.grid.generators.ids)))
        for period, plan in enumerate(self.plans(design)):
            if plan.caps:
                found[period, self.plants[period].generators] = self.plants[period].yearly_loss_kwh(plan.caps)
        return found

    def curtailment_by_generator(self, design: Design) -> Float[np.ndarray, " generators"]:
        """The present value of the energy that each loses."""
        return self.model.curtailment_per_kwh * self.energy_discount @ self._lost_kwh(design)

    def works_by_site(self, design: Design) -> Float[np.ndarray, " sites"]:
        """The present value of the cables and units at each."""
        prices = np.zeros((len(self.periods), len(self.sites.ids)))
        for period, plan in enumerate(self.plans(design)):
            for site, work in plan.works.items():
                prices[period, site] = self.sites.price(site, work)
        return self.model.discount[: len(prices)] @ np.diff(prices, axis=0, prepend=0)

    def _has_caps(self, design: Design) -> bool:
        return any(plan.caps for plan in self.plans(design))

    def curtailment_costs(self, design: Design) -> dict[str, float]:
        if not (self.model.curtailment or self._has_caps(design)):
            return {}
        return {"curtailment": float(self.curtailment_by_generator(design).sum())}

    def curtailment_measures(self, design: Design) -> dict[str, float]:
        """Of the last period."""
        if not (self.model.curtailment or self._has_caps(design)):
            return {}
        lost_mwh = float(self._lost_kwh(design)[-1].sum() / KVA)
        return {"curtailed_mwh": lost_mwh, "plants_capped": len(self.plans(design)[-1].caps)}

    def caps_table(self, design: Design) -> pd.DataFrame:
        """Each cap, with the energy of a year. Of several periods, each has its own rows."""
        rows = []
        for period, (plan, plants) in enumerate(zip(self.plans(design), self.plants, strict=True)):
            if not plan.caps:
                continue
            own = plants.grid.generators
            years = self.grid.profiles.years if self.grid.profiles else 1
            energy_kwh, lost_kwh, hours = (each / years for each in plants.yields(plants.cap_kw(plan.caps)))
            added_kwh = plants.yearly_loss_kwh(plan.caps)
            price = self.model.curtailment_per_kwh * self.energy_discount[period] * added_kwh
            had_caps = np.isfinite(plants.given_cap_kw).any()
            for plant in np.flatnonzero(np.isin(plants.generators, list(plan.caps))).tolist():
                generator = int(plants.generators[plant])
                rows.append(
                    {
                        **({"year": period} if len(self.periods) > 1 else {}),
                        "generator": own.ids[generator],
                        "name": own.names[generator],
                        "bus": self.grid.buses[own.bus[generator]],
                        "kind": own.kind[generator],
                        "p_kw": plants.full_kw[plant],
                        "peak_kw": plants.peak_kw[plant],
                        "cap_kw": plan.caps[generator],
                        "hours_capped": hours[plant],
                        "energy_mwh": energy_kwh[plant] / KVA,
                        "lost_mwh": lost_kwh[plant] / KVA,
                        "lost_percent": 100 * lost_kwh[plant] / (energy_kwh[plant] or np.inf),
                        **({"added_mwh": added_kwh[plant] / KVA} if had_caps else {}),
                        "price": price[plant],
                    }
                )
        return pd.DataFrame(rows)

    def curtailment_tables(self, design: Design) -> dict[str, pd.DataFrame]:
        return {"curtailment": self.caps_table(design)} if self._has_caps(design) else {}

    def cap_sentences(self, design: Design) -> list[str]:
        """Those of the last period that has any, from the plant that loses most."""
        periods = [period for period, plan in enumerate(self.plans(design)) if plan.caps]
        if not periods:
            return []
        plants = self.plants[periods[-1]]
        caps = self.plans(design)[periods[-1]].caps
        energy_kwh, lost_kwh, _ = plants.yields(plants.cap_kw(caps))
        yearly_mwh = plants.yearly_loss_kwh(caps) / KVA
        lead = f"Year {periods[-1]}: cap" if len(self.periods) > 1 else "Cap"
        ranked = [plant for plant in np.argsort(-yearly_mwh, kind="stable") if plants.generators[plant] in caps]
        found = [
            f"{lead} {plants.label(plants.generators[plant])} at {caps[plants.generators[plant]]:,g} kW: it loses "
            f"{yearly_mwh[plant]:,.2f} MWh a year, or {lost_kwh[plant] / (energy_kwh[plant] or np.inf):.2%}"
            for plant in ranked[:MAX_CAPS_NAMED]
        ]
        if rest := ranked[MAX_CAPS_NAMED:]:
            lost = f"{yearly_mwh[rest].sum():,.2f} MWh a year"
            found.append(f"{lead} {counted(len(rest), 'more plant')} as curtailment.csv says, for another {lost}")
        if len(periods) > 1:
            found.append(f"Caps are needed from year {periods[0]} on: curtailment.csv has those of each year")
        return found

    def curtailment_assumptions(self) -> list[str]:
        model = self.model
        if not model.curtailment:
            return []
        text = f"Each wind or solar plant may lose {100 * model.curtailment:g}% of its energy to a cap on its power"
        if not model.curtailment_per_kwh:
            return [f"{text}. That energy has no price; give it one with cost.curtailment_per_kwh"]
        price = f"{model.curtailment_per_kwh:g} {model.currency} a kWh"
        return [f"{text}, at {price} for {counted(model.years, 'year')} and {100 * model.interest_rate:g}% interest"]

    def year_sentences(self, design: Design) -> list[str]:
        after = self.assessment(design).year
        before = self.today.year
        if not (after and before):
            return []
        ending = f" in year {len(self.periods) - 1}" if len(self.periods) > 1 else ""
        return wording.before_and_after(before, after, ending)

    def next_steps(self, design: Design) -> list[Message]:
        has_works = any(plan.works for plan in self.plans(design))
        if self.criteria.year and has_works and not self.model.curtailment and len(self.plants[-1].generators):
            return [Message("To see what curtailment would save", overrides=(f"cost.curtailment={USUAL_SHARE}",))]
        return []

    def change(self, design: Design, original: object = None) -> Change:
        """The user's network gets the committed works too, and the caps of the last period."""
        before = self.committed.before or self.grid
        caps = self.plans(design)[-1].caps
        if self.grid.profiles:
            before = replace(before, generators=capped(self.grid, caps).generators, profiles=self.grid.profiles)
        return replace(super().change(design, original), before=before)
