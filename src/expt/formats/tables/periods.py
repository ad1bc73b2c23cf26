"""Tables that have a row for each element in each stage, hour or scenario. Such rows must never be added up."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from expt.errors import Message
from expt.formats.tables.numbers import readings
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.table import Table
from expt.formats.tables.vocabulary import names

STAGES = names("stage stages year years yr horizon estagio etapa ano anio jahr stufe")
TIMES = names(
    "hour hours hr h t time timestamp datetime date day week month season period interval step timestep snapshot "
    "scenario case level loadlevel variant hora horario dia mes data fecha periodo patamar nivel cenario escenario "
    "caso estacao temporada stunde zeit datum"
)
# The columns that say which element a row is of, the likeliest first.
ELEMENT_KEYS = [("from_bus", "to_bus"), ("hv_bus", "lv_bus"), ("bus",), ("x", "y"), ("longitude", "latitude")]


class Periods(NamedTuple):
    header: str
    labels: list[str]  # in their order
    of_row: np.ndarray  # the place of each row's label

    @property
    def are_stages(self) -> bool:
        return bool(STAGES & set(words(self.header)))

    @property
    def are_named(self) -> bool:
        """Whether the header says that they are periods. Otherwise they may be phases, or classes of customer."""
        parts = words(self.header)
        return bool((STAGES | TIMES) & {squeeze(self.header), *(part for part in parts if len(part) > 1)})


def _in_order(labels: list[str]) -> list[str]:
    figures = [next(iter(readings(label).values()), None) for label in labels]
    return labels if None in figures else [label for _, label in sorted(zip(figures, labels, strict=True))]


def periods_of(table: Table) -> Periods | None:
    """The unread column by which most elements have several rows, if there is one."""
    keys = next((keys for keys in ELEMENT_KEYS if all(map(table.has, keys))), None)
    if keys is None:
        return None
    element = pd.Series(list(zip(*map(table.texts, keys), strict=True)))
    if element.duplicated(keep=False).mean() <= 0.5:
        return None
    found = []
    for header in table.spare():
        cells = pd.Series([cell if isinstance(cell, str) else f"{cell:.15g}" for cell in table.under(header)])
        labels = _in_order(list(dict.fromkeys(cells)))
        periods = Periods(header, labels, pd.Index(labels).get_indexer(pd.Index(cells)))
        # Each element comes in most periods: loads that merely differ by the year of their connection do not.
        share = cells.groupby(element).nunique().mean() / len(labels)
        is_whole = share == 1 and element.nunique() > 1
        if len(labels) > 1 and (is_whole or (periods.are_named and share > 0.5)):
            found.append(periods)
    return max(found, key=lambda each: (each.are_named, len(each.labels)), default=None)


def repeat_errors(table: Table) -> list[Message]:
    periods = periods_of(table)
    if periods is None or not periods.are_named or table.schema.name in ("cases", "stages"):
        return []
    what = (
        f'column "{periods.header}" gives each element a row in each of {len(periods.labels):,} periods, '
        "and they would be added up"
    )
    hint = 'keep the rows of one, or give the powers in a table "stages" or "cases"'
    return [Message(what, hint, table.sheet.place)]
