"""A self-contained HTML page, and the PNG files of its plots."""

import base64
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from expt.output.canvas import MAP, png
from expt.output.columns import Columns
from expt.output.files import write
from expt.output.live_map import locate, outages_in, script_data
from expt.output.maps.model import Map
from expt.output.wording import cells, heading, is_figures
from expt.shipped import VERSION

FOLDED_FROM = 20  # rows
MAX_ROWS = 1000  # on show at a time
LINKED = ("report.html", "repeats.csv", "result.json", "error.txt")
MAX_CELLS = 250_000  # of a table, for the script to sort and filter


@dataclass(frozen=True)
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    items: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by caption
    table_notes: dict[str, str] = field(default_factory=dict)  # by caption
    figures: dict[str, Figure] = field(default_factory=dict)
    code: str = ""
    alert: bool = False
    folded: bool = False
    has_map: bool = False
    columns: Columns | None = None


@dataclass(frozen=True)
class Page:
    title: str
    answer: str
    lead: list[str]
    sections: list[Section]
    map: Map | None = None


@dataclass(frozen=True)
class Links:
    """A cell of a table that leads to other files."""

    targets: dict[str, str]  # by text, the address

    def __str__(self) -> str:
        return " ".join(self.targets)


def links_to(runs: Sequence[Path], page_folder: Path) -> Links | str:
    """Links from a page to the report of each run, or else to its table of seeds or its result."""
    targets = {}
    for folder in runs:
        file = next((folder / name for name in LINKED if (folder / name).exists()), folder)
        try:
            address = quote(Path(os.path.relpath(file.resolve(), page_folder.resolve())).as_posix(), errors="replace")
        except ValueError:  # it is on another drive
            address = file.resolve().as_uri()
        is_inside = folder.resolve().is_relative_to(page_folder.resolve())
        targets[folder.name if is_inside else f"{folder.resolve().parent.name}/{folder.name}"] = address
    return Links(targets) if targets else ""


def slug(caption: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", caption.lower()).strip("_")[:80]


def _table(model: Map | None, table: pd.DataFrame) -> dict[str, object]:
    shown = table.head(MAX_CELLS // max(table.shape[1], 1))
    rows = list(zip(*(cells(shown[name]) for name in shown), strict=True))
    texts: dict[str, int] = {}  # long names come again in every case, so each is stored once
    more = [[texts.setdefault(text, len(texts)) for text in row] for row in rows[MAX_ROWS:]]
    places = locate(model, shown) if model else []
    outages = outages_in(model, shown) if model else []
    links = {
        (row, column): cell.targets
        for column, name in enumerate(shown)
        if shown[name].dtype == object
        for row, cell in enumerate(shown[name].head(MAX_ROWS))
        if isinstance(cell, Links)
    }
    return {
        "links": links,
        "headings": [heading(str(name)) for name in shown],
        "figures": [is_figures(shown[name]) for name in shown],
        "rows": rows[:MAX_ROWS],
        "data": {"more": more, "texts": list(texts), "places": places, "outages": outages, "count": len(table)},
        "count": len(table),
        "folded": len(table) > FOLDED_FROM,
    }


def _asset(name: str) -> str:
    return (files("expt.output") / "assets" / name).read_text(encoding="utf-8")


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(loader=jinja2.PackageLoader("expt.output", "."), autoescape=True, trim_blocks=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


def write_page(page: Page, file: Callable[[str], Path]) -> None:
    """Write report.html, and each plot beside it. `file` says where a file of a given name goes."""

    def picture(figure: Figure, caption: str) -> str:
        data = png(figure)
        write(file(f"{slug(caption)}.png"), data)
        return "data:image/png;base64," + base64.b64encode(data).decode()

    write(
        file("report.html"),
        _templates()
        .get_template("page.html")
        .render(
            page=page,
            picture=picture,
            shape=partial(_table, page.map),
            script_data=script_data,
            asset=_asset,
            MAP=MAP,
            version=VERSION,
        ),
    )


def write_letter(page: Page, path: Path) -> None:
    """Write a page of text and short tables, with no script, to be printed or sent."""
    write(path, _templates().get_template("letter.html").render(page=page, shape=partial(_table, None), asset=_asset))
