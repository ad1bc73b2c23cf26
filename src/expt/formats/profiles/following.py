"""The loads and generators of a grid while they are given their profiles, and the profiles that this takes."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from expt.formats.profiles.series import Part, Series
from expt.formats.tables.spelling import UNITS, squeeze
from expt.networks.grid import KVA
from expt.networks.injections import Injections
from expt.networks.reading import Reading

NO_POWER = "no power"
_UNIT = re.compile(r"(.+?)(?:\s*[(\[]\s*([^()\[\]]+?)\s*[)\]]|(?:\s+in)?[\s_/]+([^\s_/]+))")


def name_and_unit(header: str) -> tuple[str, str]:
    """As of "7 (MW)" or "7_kw". A header with no unit is its own name."""
    found = _UNIT.fullmatch(header.replace("（", "(").replace("）", ")"))
    unit = UNITS.get(squeeze(found[2] or found[3]), "") if found else ""
    return (found[1], unit) if found and unit else (header, "")


class Followers:
    """The loads, or the generators. `rows` are those of the element table, in the same order."""

    def __init__(self, elements: Injections, rows: pd.DataFrame, noun: str) -> None:
        self.elements = elements
        self.noun = noun
        self.places: list[str] = list(rows["place"])
        self.p_names: list[str] = list(rows["profile"])
        self.q_names: list[str] = list(rows["q_profile"])
        self.p_profile = np.array(elements.p_profile)
        self.q_profile = np.array(elements.q_profile)
        self.is_stated = np.zeros(len(rows), bool)  # whether the user has said what it does in the steps
        self._added: list[Injections] = []

    def add(self, own: str, kind: str, bus: int, kva: complex, p_profile: int, q_profile: int) -> None:
        added = Injections([own], np.array([kind]), np.array([bus]), np.array([kva / KVA], complex), np.ones(1))
        self._added.append(replace(added, p_profile=np.array([p_profile]), q_profile=np.array([q_profile])))

    def injections(self) -> Injections:
        found = replace(self.elements, p_profile=self.p_profile, q_profile=self.q_profile)
        for each in self._added:
            found = found.joined(each)
        return found


class Plan:
    """Which profiles are to be made of which columns."""

    def __init__(self, series: Series, reading: Reading) -> None:
        self.series = series
        self.reading = reading
        self.headers = [column.header for column in series.columns]
        self.lowest = series.values.min(axis=0)
        self.highest = series.values.max(axis=0)
        self.parts: dict[Part, int] = {}  # each with its place among the profiles
        self.used: set[int] = set()  # of the columns

    @cached_property
    def peak(self) -> np.ndarray:
        return np.maximum(self.highest, -self.lowest)

    def is_sound(self, column: int) -> bool:
        return bool(np.isfinite(self.peak[column]))

    def use(self, column: int) -> bool:
        """Whether it is sound. If not, its errors now count."""
        if column not in self.used and not self.is_sound(column):
            self.reading.errors += self.series.errors_in(column)
        self.used.add(column)
        return self.is_sound(column)

    def profile(self, part: Part) -> int:
        return self.parts.setdefault(part, len(self.parts))

    def unused_name(self, name: str) -> str:
        return self.unused_name(f"{name}'") if name in self.headers else name

    def no_power(self) -> int:
        """A profile of zeros."""
        sound = int(np.isfinite(self.peak).argmax())
        return self.profile(Part(self.unused_name(NO_POWER), sound, 0.0))
