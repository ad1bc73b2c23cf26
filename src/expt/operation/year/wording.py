"""The sentences for a year."""

import math

from expt.errors import counted, listed
from expt.networks.profiles import ProfileTable
from expt.operation.screening import KINDS
from expt.operation.year.keys import YearKeys
from expt.operation.year.study import YearStudy

MAX_ROWS_NAMED = 5


def hours(count: float) -> str:
    figure = f"{count:,.2f}".rstrip("0").removesuffix(".")
    return f"{figure} {'hour' if count == 1 else 'hours'}"


def span(profiles: ProfileTable) -> str:
    return f"{counted(profiles.steps, 'step')} of {60 * profiles.step_hours:g} minutes"


def _period(profiles: ProfileTable) -> str:
    return "the year" if profiles.years == 1 else f"the {hours(profiles.hours)} of the profiles"


def sample(profiles: ProfileTable) -> str:
    """What the profiles cannot show."""
    if profiles.years < 1:
        return f"The profiles cover only {hours(profiles.hours)}: the rest of the year may have a worse step"
    if profiles.years > 1:
        return f"The profiles' {profiles.years:.3g} years are a sample of the weather: another may have a worse step"
    return "One year is one sample of the weather and of the customers: another may have a worse step"


def conditions(profiles: ProfileTable) -> str:
    return (
        f"In each of the {span(profiles)}, the source is at the file's own voltage, storage is idle, and an on-load "
        "tap moves from the file's position into its dead band"
    )


def _unsolved(year: YearStudy) -> list[str]:
    steps = year.screened.collapsed
    if not len(steps):
        return []
    rows = listed(map(str, (year.profiles.first_row + steps).tolist()), MAX_ROWS_NAMED)
    return [
        f"There is no power-flow solution in {counted(len(steps), 'step')} ({year.profiles.place}, row {rows}). "
        "Those count as beyond the limits, and the loss of energy is not known"
    ]


def summary(year: YearStudy) -> list[str]:
    """Of a network as it stands."""
    found = _unsolved(year)
    period = _period(year.profiles)
    if not found:
        found.append(
            f"The loss is {year.energy_loss_mwh:,.3f} MWh in {period}, or {year.mean_loss_kw:,.3f} kW on average"
        )
    by_kind = {kind: year.hours(year.is_beyond(kind).sum()) for kind in KINDS}
    if kinds := [f"{kind} for {hours(count)}" for kind, count in by_kind.items() if count]:
        share = year.hours_beyond_limits / year.profiles.hours
        found.append(f"Some limit is violated for {hours(year.hours_beyond_limits)}, or {share:.2%}: {listed(kinds)}")
    return found


def before_and_after(before: YearStudy, after: YearStudy, ending: str = "") -> list[str]:
    """What a plan does. `ending` says which year of several it is."""
    text = (
        f"Over {span(after.profiles)}{ending}, the network is beyond its limits for "
        f"{hours(after.hours_beyond_limits)} with the plan, and for {hours(before.hours_beyond_limits)} without it"
    )
    if not math.isnan(before.energy_loss_mwh + after.energy_loss_mwh):
        text += f". It loses {after.energy_loss_mwh:,.1f} MWh, against {before.energy_loss_mwh:,.1f}"
    return [text, *_unsolved(after)]


def warnings(keys: YearKeys, use: str = "is not used") -> list[str]:
    if keys.profiles and keys.cases:
        return [f"cost.cases {use}, as cost.profiles takes the place of the planning cases"]
    if keys.step_minutes and not keys.profiles:
        return ["cost.step_minutes is not used; add cost.profiles=true"]
    return []
