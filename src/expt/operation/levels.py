"""Load levels: the operating cases of the papers' costs."""

from typing import Annotated

from pydantic import Field

from expt.networks.grid import Grid, OperatingCase
from expt.settings import NonNegative, Settings

MAX_LEVELS = 100


class Level(Settings):
    factor: NonNegative  # of every load
    hours: NonNegative  # a year
    usd_per_kwh: NonNegative


Levels = Annotated[list[Level], Field(min_length=1, max_length=MAX_LEVELS)]


def level_cases(grid: Grid, levels: list[Level]) -> list[OperatingCase]:
    """Generation, storage and taps are as given at every level."""
    return [
        OperatingCase(
            f"{level.factor:g} × load",
            level.factor * grid.load_pu,
            grid.generation_pu,
            hours=level.hours,
            usd_per_kwh=level.usd_per_kwh,
            as_given=True,
            level=number,
        )
        for number, level in enumerate(levels, 1)
    ]


def energy_price(levels: list[Level], currency: str = "USD") -> str:
    low = min(level.usd_per_kwh for level in levels)
    high = max(level.usd_per_kwh for level in levels)
    peak = max(each.factor for each in levels)
    price = f"{low:g} to {high:g}" if high > low else f"{low:g}"
    return f"{price} {currency}/kWh, with up to {peak:g} × load"


def annuity(years: int, rate: float) -> float:
    """The present value of 1 paid at the end of each of so many years."""
    return (1 - (1 + rate) ** -years) / rate if rate else years
