"""A self-contained HTML page, and the PNG files of its plots."""

import base64
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from expt.output.canvas import MAP, png
from expt.output.files import write
from expt.output.live_map import locate, script_data
from expt.output.maps.model import Map
from expt.output.wording import cells, heading, is_figures
from expt.shipped import VERSION

FOLDED_FROM = 20  # rows
MAX_ROWS = 1000  # on show at a time
MAX_CELLS = 250_000  # of a table, for the script to sort and filter


@dataclass(frozen=True)
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    items: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by caption
    figures: dict[str, Figure] = field(default_factory=dict)
    code: str = ""
    alert: bool = False
    folded: bool = False
    has_map: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    answer: str
    lead: list[str]
    sections: list[Section]
    map: Map | None = None


def slug(caption: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", caption.lower()).strip("_")[:80]


def _table(model: Map | None, table: pd.DataFrame) -> dict[str, object]:
    shown = table.head(MAX_CELLS // max(table.shape[1], 1))
    rows = list(zip(*(cells(shown[name]) for name in shown), strict=True))
    texts: dict[str, int] = {}  # long names come again in every case, so each is stored once
    more = [[texts.setdefault(text, len(texts)) for text in row] for row in rows[MAX_ROWS:]]
    places = locate(model, shown) if model else []
    return {
        "headings": [heading(str(name)) for name in shown],
        "figures": [is_figures(shown[name]) for name in shown],
        "rows": rows[:MAX_ROWS],
        "data": {"more": more, "texts": list(texts), "places": places, "count": len(table)},
        "count": len(table),
        "folded": len(table) > FOLDED_FROM,
    }


def _asset(name: str) -> str:
    return (files("expt.output") / "assets" / name).read_text(encoding="utf-8")


def write_page(page: Page, file: Callable[[str], Path]) -> None:
    """Write report.html, and each plot beside it. `file` says where a file of a given name goes."""

    def picture(figure: Figure, caption: str) -> str:
        data = png(figure)
        write(file(f"{slug(caption)}.png"), data)
        return "data:image/png;base64," + base64.b64encode(data).decode()

    templates = jinja2.Environment(loader=jinja2.PackageLoader("expt.output", "."), autoescape=True, trim_blocks=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    html = templates.get_template("page.html").render(
        page=page,
        picture=picture,
        shape=partial(_table, page.map),
        script_data=script_data,
        asset=_asset,
        MAP=MAP,
        version=VERSION,
    )
    write(file("report.html"), html)
