"""The catalogue and prices of works, what each branch may get, and a plan."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from pydantic import Field, model_validator

from expt.measures.switching import Switching
from expt.networks.change import Equipment
from expt.networks.grid import LINE, Grid, Tap
from expt.networks.stubs import charged_ends
from expt.operation.year.keys import YearKeys
from expt.settings import Count, NonNegative, Positive, Settings, Text, Whole

MAX_COUNT = 10  # of new cables on one route, or new units at one transformer


class Cable(Settings):
    name: Text
    max_kv: Positive
    r_ohm_per_km: Positive
    x_ohm_per_km: NonNegative
    c_nf_per_km: NonNegative = 0.0
    max_current_a: Positive
    trench_per_km: NonNegative
    price_per_km: NonNegative


class Unit(Settings):
    name: Text
    max_kv: Positive  # of its low side
    rating_mva: Positive
    vk_percent: Positive
    vkr_percent: NonNegative
    iron_kw: NonNegative = 0.0
    i0_percent: NonNegative = 0.0
    # Where these are left out, a unit has the range or the step of the transformer at its site.
    tap_steps: Annotated[Whole, Field(le=30)] | None = None
    tap_step_percent: NonNegative | None = None
    price: NonNegative

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.vkr_percent > self.vk_percent or (self.tap_steps or 0) * (self.tap_step_percent or 0) >= 50:
            raise ValueError("give a vkr_percent up to vk_percent, and taps that reach less than 50%")
        return self


class WorksKeys(YearKeys):
    """Explained in conf/operation/works.yaml."""

    currency: Text
    switching: bool
    switch_price: NonNegative
    regulator_price: NonNegative | None
    max_count: Annotated[Count, Field(le=MAX_COUNT)]
    default_length_km: Positive | None
    default_rating_a: Positive | None
    frequency_hz: Positive
    cables: list[Cable]
    units: list[Unit]
    catalogue: Text | None
    forbidden: list[Text] = Field(default_factory=list)

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if any(len({each.name for each in items}) < len(items) for items in (self.cables, self.units)):
            raise ValueError("two cables, or two units, have one name; give each its own")
        return self

    def completed(self, grid: Grid) -> Grid:
        """The grid with the default length and rating for each line that has none."""
        lines = grid.lines
        is_line = (lines.kind == LINE) & ~grid.is_source_impedance
        return grid.with_lines(
            length_km=np.where(is_line & np.isnan(lines.length_km), self.default_length_km or np.nan, lines.length_km),
            max_current_a=np.where(is_line & ~lines.is_rated, self.default_rating_a or np.inf, lines.max_current_a),
        )


class Work(NamedTuple):
    """New cables on a line's route, or new units at a transformer."""

    item: int  # its place among the model's cables, or its units
    number: int
    keep: bool  # whether the old one stays in service


@dataclass(frozen=True)
class Measures:
    """A plan, by site."""

    works: dict[int, Work] = field(default_factory=dict)
    taps: dict[int, tuple[float, ...]] = field(default_factory=dict)  # by branch, in each case; if absent, as it works
    switched: dict[int, bool] = field(default_factory=dict)  # False on a route that is built: a new open tie
    regulators: tuple[int, ...] = ()
    narrowed: tuple[int, ...] = ()  # the on-load taps whose dead band is narrowed, as follows from their positions
    caps: dict[int, float] = field(default_factory=dict)  # in kW, by a generator's place in the grid

    def at(self, sites: Sequence[int] | Mapping[int, int]) -> "Measures":
        """The plan with each site under another number."""
        return Measures(
            works={sites[site]: work for site, work in self.works.items()},
            taps={sites[site]: positions for site, positions in self.taps.items()},
            switched={sites[site]: closed for site, closed in self.switched.items()},
            regulators=tuple(sites[site] for site in self.regulators),
            narrowed=tuple(sites[site] for site in self.narrowed),
            caps=self.caps,
        )

    def less(self, sites: Collection[int]) -> "Measures":
        """The plan without its measures at these sites."""
        return Measures(
            works={site: work for site, work in self.works.items() if site not in sites},
            taps={site: positions for site, positions in self.taps.items() if site not in sites},
            switched={site: closed for site, closed in self.switched.items() if site not in sites},
            regulators=tuple(site for site in self.regulators if site not in sites),
            narrowed=tuple(site for site in self.narrowed if site not in sites),
        )

    @staticmethod
    def together(plans: Sequence["Measures"]) -> "Measures":
        """One plan from those for different sites."""
        return Measures(
            works=dict(sorted(pair for plan in plans for pair in plan.works.items())),
            taps=dict(sorted(pair for plan in plans for pair in plan.taps.items())),
            switched=dict(sorted(pair for plan in plans for pair in plan.switched.items())),
            regulators=tuple(sorted(site for plan in plans for site in plan.regulators)),
        )


class SourceUnit(NamedTuple):
    id: str
    bus: int
    rating_mva: float


@dataclass(frozen=True)
class Sites:
    """The places at which works may be done: the grid's branches, and after them the units above its sources."""

    grid: Grid
    model: WorksKeys
    committed: Mapping[str, Equipment] = field(default_factory=dict)  # what earlier works have put there, by its id
    narrows: bool = True  # whether a search counts on narrowing every wide dead band

    def as_searched(self, tap: Tap) -> Tap:
        return self.model.regulation.narrowed(tap) if self.narrows else tap

    @cached_property
    def leader(self) -> Int[np.ndarray, " lines"]:
        """For a committed branch beside another, that other, with which it is switched. For the rest, their own."""
        found = np.arange(len(self.grid.lines.ids))
        for own, new in self.committed.items():
            if own != new.site and own in self.site_of and new.site in self.site_of:
                found[self.site_of[own]] = self.site_of[new.site]
        return found

    @cached_property
    def switching(self) -> Switching:
        follows = self.leader != np.arange(len(self.leader))
        return Switching(self.grid, is_allowed=self.model.switching, price=self.model.switch_price, follows=follows)

    def closed(self, plan: Measures) -> np.ndarray:
        """The old branches and the routes that are in service after the plan."""
        closed = self.grid.lines.closed.copy()
        closed[[site for site in plan.works if self.is_route[site]]] = True
        closed[list(plan.switched)] = list(plan.switched.values())
        return closed[self.leader]

    def left_open(self, plan: Measures) -> set[int]:
        """The sites whose works are open after the plan, to be closed after a fault."""
        closed = self.closed(plan)
        return {site for site in plan.works if site < len(closed) and not closed[site]}

    @cached_property
    def charged_ends(self) -> Bool[np.ndarray, "lines 2"]:
        """Where a branch stays connected when it is open. New equipment has the switches of the old."""
        return charged_ends(self.grid)

    @cached_property
    def source_units(self) -> dict[int, SourceUnit]:
        """The transformers above the sources, by site."""
        units = [SourceUnit(own, each.bus, mva) for each in self.grid.supplies for own, mva in each.units]
        return dict(enumerate(units, len(self.grid.lines.ids)))

    @cached_property
    def ids(self) -> list[str]:
        return self.grid.lines.ids + [unit.id for unit in self.source_units.values()]

    @cached_property
    def site_of(self) -> dict[str, int]:
        return {own: site for site, own in enumerate(self.ids)}

    @cached_property
    def is_line(self) -> np.ndarray:
        return np.append(self.grid.lines.kind == LINE, np.zeros(len(self.source_units), bool))

    @cached_property
    def is_route(self) -> np.ndarray:
        return np.append(np.isnan(self.grid.lines.impedance_pu), np.zeros(len(self.source_units), bool))

    @cached_property
    def kv(self) -> Float[np.ndarray, " sites"]:
        """The voltage by which each site's equipment is chosen."""
        buses = [unit.bus for unit in self.source_units.values()]
        return np.append(self.grid.kv[self.grid.lines.ends].min(axis=1), self.grid.kv[buses])

    @cached_property
    def taps(self) -> dict[int, Tap]:
        return {tap.line: tap for tap in self.grid.taps}

    @cached_property
    def wide_taps(self) -> list[int]:
        """The on-load taps whose dead band could be narrowed."""
        return [site for site, tap in self.taps.items() if self.model.regulation.is_wide(tap)]

    @cached_property
    def is_allowed(self) -> Bool[np.ndarray, " sites"]:
        """Whether the planner lets anything be built there."""
        by_file = np.append(self.grid.lines.allowed, np.ones(len(self.source_units), bool))
        return by_file & ~np.isin(self.ids, self.model.forbidden)

    @cached_property
    def takes_works(self) -> Bool[np.ndarray, " sites"]:
        """Whether works may be done there. Those beside a committed branch are done at its site."""
        return self.is_allowed & np.append(~self.switching.follows, np.ones(len(self.source_units), bool))

    def must_stay(self, site: int) -> bool:
        """Whether what is there has been committed, and so may not be replaced."""
        return self.ids[site] in self.committed

    @cached_property
    def offered(self) -> list[tuple[int, ...]]:
        """For each site, the items of the lowest voltage class that covers it."""

        def covering(items: Sequence[Cable | Unit], kv: float) -> tuple[int, ...]:
            least = min((each.max_kv for each in items if each.max_kv >= kv), default=None)
            return tuple(k for k, each in enumerate(items) if each.max_kv == least)

        lines = self.grid.lines
        able = np.where(lines.kind == LINE, lines.length_km > 0, np.isfinite(lines.rated_kv[:, 0]))
        classes = {
            (is_line, kv): covering(self.model.cables if is_line else self.model.units, kv)
            for is_line in (False, True)
            for kv in np.unique(self.kv)
        }
        sites = zip(
            self.is_line,
            self.kv,
            np.append(able, np.ones(len(self.source_units), bool)) & self.takes_works,
            strict=True,
        )
        return [classes[is_line, kv] if can else () for is_line, kv, can in sites]

    def may_regulate(self, site: int) -> bool:
        """Whether it can get an on-load tap changer. One with no tap at all gets the range of the catalogue's unit."""
        if self.model.regulator_price is None or site in self.source_units or self.is_line[site]:
            return False
        if not self.is_allowed[site]:
            return False
        if tap := self.taps.get(site):
            return not tap.on_load and tap.highest > tap.lowest
        units = [self.model.units[item] for item in self.offered[site][:1]]
        return any(unit.tap_steps and unit.tap_step_percent for unit in units)

    def item(self, site: int, work: Work) -> Cable | Unit:
        return self.model.cables[work.item] if self.is_line[site] else self.model.units[work.item]

    def strongest(self, site: int) -> int:
        """The item of the highest rating that is on offer there."""
        if self.is_line[site]:
            return max(self.offered[site], key=lambda item: self.model.cables[item].max_current_a)
        return max(self.offered[site], key=lambda item: self.model.units[item].rating_mva)

    def price(self, site: int, work: Work) -> float:
        item = self.item(site, work)
        if isinstance(item, Unit):
            return work.number * item.price
        own_per_km = self.grid.lines.trench_per_km[site]
        trench_per_km = item.trench_per_km if np.isnan(own_per_km) else own_per_km
        return float(self.grid.lines.length_km[site] * (trench_per_km + work.number * item.price_per_km))

    def label(self, site: int) -> str:
        return f"transformer {self.ids[site]}" if site in self.source_units else self.grid.line_label(site)
