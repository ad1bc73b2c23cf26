"""Columns of factors, which loads and generators name."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from expt.errors import Message, listed, nearest
from expt.formats.profiles.following import Followers, Plan, name_and_unit
from expt.formats.profiles.series import Part
from expt.formats.tables.cells import BLANKS, loose
from expt.networks.injections import CONSTANT, LOAD, STORAGE
from expt.networks.profiles import ACTIVE_ENDING, REACTIVE_ENDING

CONSTANT_WORD = "constant"
FACTOR_UNITS = {"pu": 1.0, "percent": 0.01}
POWER_UNITS = ("w", "kw", "mw", "kva", "mva", "kwh", "mwh")
HIGHEST_USUAL = 2.0  # of a factor. Above it a column may well be in kW
HIGHEST_PLAUSIBLE = 10.0  # and above this it is, or in percent, unless its header says otherwise
LOWEST_USUAL_PEAK = 0.02  # below it a column is more likely in MW, or shares of the year's energy
MAX_MISSING = 10


def _is_constant(name: str) -> bool:
    return name.lower() == CONSTANT_WORD


class Named:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.exact = {header: column for column, header in enumerate(plan.headers)}
        self.alike: defaultdict[str, list[int]] = defaultdict(list)
        for column in range(len(plan.headers)):
            self.alike[loose(self.part(column).name)].append(column)
        self.missing: defaultdict[str, list[str]] = defaultdict(list)  # the rows that name each
        self.active: dict[int, None] = {}  # the columns that an active power follows

    def part(self, column: int) -> Part:
        """The column as a profile. A header may say that it is in percent."""
        header = self.plan.headers[column]
        name, unit = name_and_unit(header)
        if unit not in FACTOR_UNITS:
            return Part(header, column)
        return Part(header if name in self.exact else name, column, FACTOR_UNITS[unit])

    def _column(self, name: str) -> int | None:
        alike = self.alike.get(loose(name), [])
        return self.exact.get(name, alike[0] if len(alike) == 1 else None)

    def _profile(self, name: str, ending: str, place: str, is_load: bool) -> int:
        column = self._column(name + ending if self._is_pair(name, ending, is_load) else name)
        if column is None:
            if not _is_constant(name):
                self.missing[name].append(place)
            return CONSTANT
        if self.plan.use(column) and ending == ACTIVE_ENDING:
            self.active[column] = None
        return self.plan.profile(self.part(column))

    def _is_pair(self, name: str, ending: str, is_load: bool) -> bool:
        """SimBench has a pair for loads and a plain column for generators under one name."""
        return self._column(name + ending) is not None and (is_load or self._column(name) is None)

    def assign(self, followers: Followers, keeps_reactive: bool) -> None:
        """With `keeps_reactive`, the reactive power follows nothing unless it has a column of its own."""
        is_load = followers.noun == LOAD
        for row in np.flatnonzero(followers.elements.kind != STORAGE):
            name = followers.p_names[row]
            place = followers.places[row]
            if name not in BLANKS:
                followers.is_stated[row] = True
                followers.p_profile[row] = self._profile(name, ACTIVE_ENDING, place, is_load)
            if followers.q_names[row] not in BLANKS:
                followers.q_profile[row] = self._profile(followers.q_names[row], REACTIVE_ENDING, place, is_load)
            elif name not in BLANKS and self._is_pair(name, REACTIVE_ENDING, is_load):
                followers.q_profile[row] = self._profile(name, REACTIVE_ENDING, place, is_load)
            elif not keeps_reactive:
                followers.q_profile[row] = followers.p_profile[row]

    def missing_errors(self, home: str) -> list[Message]:
        errors = []
        for name, places in list(self.missing.items())[:MAX_MISSING]:
            others = f" (nor for {len(places) - 1:,} more that name it)" if len(places) > 1 else ""
            what = f'profile "{name}" has no column in {home}{others}'
            errors.append(Message(what, missing_hint(name, self.plan.headers), places[0]))
        if more := list(self.missing)[MAX_MISSING:]:
            errors.append(Message(f"these profiles have no column either: {listed(more)}", "add them", home))
        return errors

    def check_factors(self) -> None:
        """Refuse, or warn of, the columns that do not look like factors."""
        plan = self.plan
        doubts = defaultdict(list)
        for column in self.active:
            header = plan.headers[column]
            table = plan.series.columns[column].table
            unit = name_and_unit(header)[1]
            peak = plan.peak[column] * self.part(column).scale
            if table.is_simbench or unit == "pu":
                continue
            if peak > HIGHEST_PLAUSIBLE:
                step = int(np.abs(plan.series.values[:, column]).argmax())
                what = f'column "{header}" is {plan.series.values[step, column]:g}, too much for a factor on a power'
                plan.reading.errors.append(Message(what, _factor_hint(header), table.row_of(step)))
            elif peak > HIGHEST_USUAL or unit in POWER_UNITS:
                doubts["may be in kW"].append(f'"{header}" (up to {peak:.3g})')
            elif 0 < peak < LOWEST_USUAL_PEAK:
                doubts["may be in MW, or be shares of the energy"].append(f'"{header}" (up to {peak:.3g})')
            elif -plan.lowest[column] > plan.highest[column]:
                doubts["is negative, which turns a load into a generator and the reverse"].append(f'"{header}"')
        for doubt, headers in doubts.items():
            what = f"column {listed(headers, 6)} is read as factors on each element's power, and {doubt}"
            hint = 'give factors, with 1 for the full power; if these are right, add "(pu)" to the header'
            plan.reading.warnings.append(Message(what, hint, plan.series.table.place))


def _factor_hint(header: str) -> str:
    return (
        f'if it is in percent, head it "{header} (%)"; if in kW, divide it by the element\'s power, or head it with '
        f'the bus; and if the factors are right, head it "{header} (pu)"'
    )


def missing_hint(name: str, headers: Sequence[str]) -> str:
    """For a profile that is none of these."""
    for header in headers:
        own, unit = name_and_unit(header)
        if unit and loose(own) == loose(name):
            return f'"{header}" is in {unit}, and a profile that is named holds factors: divide it by the full power'
    known = dict.fromkeys(each.removesuffix(ACTIVE_ENDING) for each in headers if not each.endswith(REACTIVE_ENDING))
    near = nearest(name, known)
    return f'did you mean "{near}"?' if near else f"add it, or give one of {listed(known, 8)}"
