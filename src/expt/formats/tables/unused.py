"""Warnings about columns and tables that are not read, and look as if they would change the result."""

import re

from expt.formats.tables import grid_vocabulary as grid
from expt.formats.tables.book import Book
from expt.formats.tables.headers import written_unit
from expt.formats.tables.layout import is_worded
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.vocabulary import names

# What a header looks like, by a word of it or else by its unit, and the column that it could be.
LOOKS = [
    ("generation", "generation_kw", names("gen generation generator pg qg pgen dg pv solar wind geracao"), ""),
    ("a rating", "max_current_a", names("rating rate ratea ampacity imax smax limit capacity cap thermal"), "a ka"),
    ("a state", "closed", names("status state open closed switch tie service enabled estado breaker"), ""),
    ("a load", "p_kw", names("load demand pd qd pl ql p q carga demanda"), "kw mw w kvar mvar kva mva"),
    ("a tap or a shunt", "", names("tap ratio shunt b bs gs qc susceptance capacitor"), ""),
    ("a number of circuits or a derating", "", names("parallel circuits ncircuits paralelo df derating"), ""),
]
FACTORS = LOOKS[-1][2] | names("tap ratio")  # which change nothing at 1


def unused_warnings(book: Book) -> list[str]:
    found = []
    for table in book.tables:
        for header in table.spare():
            parts = {*words(re.sub(r"(?i)\bp\.u\b", "", header)), squeeze(header)}
            if parts & FACTORS and set(table.figures(header)) == {1}:
                continue
            by_word = [look for look in LOOKS if parts & look[2]]
            for what, key, _, _ in (by_word or [look for look in LOOKS if written_unit(header) in look[3].split()])[:1]:
                fits = any(key in map(column.header, column.units) for column in table.schema.columns)
                cure = f'; if it is, name it and its unit, as in "network.columns.{key}={header}"' * fits
                found.append(f'{table.sheet.place}: column "{header}" is not used, and looks like {what}{cure}')
    for sheet in book.free:
        kinds = (
            grid.BUS_LOADS,
            grid.GENERATORS,
            grid.TRANSFORMERS,
            grid.CAPACITORS,
            grid.SHUNTS,
            grid.TIES,
            grid.LINES,
        )
        if kind := next((schema.name for schema in kinds if is_worded(sheet, schema)), None):
            cure = f"if so, give it the columns in docs/tables.md, or network.header.{kind}"
            found.append(f"{sheet.place} is not used, and by its name may hold {kind}; {cure}")
    return found
