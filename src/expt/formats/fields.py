"""The fields of another tool's file that its reader did not ask for.

Each is harmless, if it cannot change a balanced power flow or its limits, or else is named in a warning where the
file sets it. So is any field that is not known, as a later version of the tool or the user may have added it.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from expt.errors import listed
from expt.formats.records import Records
from expt.formats.tables.descriptions import is_description

NOTHING = ("", "0", "0.0", "false")


class Unread(NamedTuple):
    """A field that could change the answer."""

    idle: tuple[str, ...]  # the values, in lower case, with which it does not. An empty cell never does
    consequence: str


class Fields(NamedTuple):
    """How one format's unread fields are classed. Keys are patterns of its tables' names; fields are in lower case."""

    harmless: Mapping[str, str]  # a pattern of the fields
    unread: Mapping[str, Mapping[str, Unread]]

    def is_harmless(self, table: str, field: str) -> bool:
        return any(re.fullmatch(kind, table) and re.fullmatch(own, field) for kind, own in self.harmless.items())

    def as_unread(self, table: str, field: str) -> Unread | None:
        known = (own[field] for kind, own in self.unread.items() if re.fullmatch(kind, table) and field in own)
        return next(known, None)

    def warn_of_unread(self, tables: Mapping[str, Records]) -> None:
        """Warn of the fields that are set and were not read. Call it last, with the rows that are in service."""
        for table, rows in tables.items():
            unknown = []
            for field in map(str, rows.frame):
                if not field or field in rows.asked or self.is_harmless(table, field):
                    continue
                unread = self.as_unread(table, field)
                idle = ("", *unread.idle) if unread else NOTHING
                is_set = np.array([cell.lower() not in idle for cell in rows.text(field)], bool)
                name = rows.as_written.get(field, field)
                if unread:
                    rows.warn(is_set, f"{name} is not read, {unread.consequence}")
                elif is_set.any() and not is_description(name):
                    unknown.append(name)
            if unknown:
                rows.reading.warnings.append(
                    f"{rows.kind}: {listed(unknown)} {'is' if len(unknown) == 1 else 'are'} not read, being no field "
                    "of this format that expt knows; check that the network does not depend on it"
                )
