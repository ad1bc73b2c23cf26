"""A result as a notebook shows it: the answer, what to do, and the map."""

import base64
import re
from contextlib import suppress
from html import escape
from pathlib import Path

from expt.errors import InputError
from expt.output.canvas import png, styled
from expt.output.drawings import draw_one
from expt.output.folder import read_record
from expt.output.maps import describe
from expt.output.page import slug
from expt.output.terminal import MAX_LINES, table_text
from expt.output.wording import effort, parts_text, proof, shown_tables, verdict
from expt.solvers.result import Origin, Result

_OF_THE_OUTCOME = re.compile(r"after|stage_\d+|hosting_capacity_for_generation")


def _the_map(names: list[str]) -> str:
    """The last picture that shows an outcome, or else the first."""
    return [names[0], *filter(_OF_THE_OUTCOME.fullmatch, names)][-1]


def _drawn(origin: Origin) -> bytes:
    model = describe(origin.problem, origin.design)
    pictures = {slug(caption): picture for caption, picture in model.pictures.items()}
    if not pictures:
        return b""
    with styled():
        return png(draw_one(model, pictures[_the_map(list(pictures))]))


def _picture(result: Result) -> bytes:
    """A stored run's is taken from its report, if it has one. There is none if its input has gone too."""
    if result.origin:
        return _drawn(result.origin)
    with suppress(OSError, InputError):
        files = read_record(result.folder).get("files", []) if result.folder else []
        if result.folder and (names := [Path(name).stem for name in files if name.endswith(".png")]):
            return (result.folder / f"{_the_map(names)}.png").read_bytes()
        if callable(result.recall):
            return _drawn(result.recall())
    return b""


def _text(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def _list(title: str, lines: list[str]) -> str:
    if not lines:
        return ""
    shown = lines[:MAX_LINES]
    if len(lines) > MAX_LINES:
        shown.append(f"… and {len(lines) - MAX_LINES:,} more")
    items = "".join(_text("li", line) for line in shown)
    return f"{_text('b', title)}<ul>{items}</ul>"


def summary_html(result: Result) -> str:
    parts = [_text("h4", f"{result.network}: {result.problem}"), _text("p", verdict(result))]
    parts += [_text("p", line) for line in proof(result)]
    if result.origin:
        problem = result.origin.problem
        actions = problem.actions(result.origin.design) or ["Nothing to build or change"]
        parts.append(_list(problem.headings.actions, actions))
    elif len(table := next(iter(shown_tables(result).values()), ())):
        rest = f"\n… and {len(table) - MAX_LINES:,} more" if len(table) > MAX_LINES else ""
        parts.append(_text("pre", table_text(table[:MAX_LINES]) + rest))
    if len(costs := parts_text(result)) > 1:
        parts.append(_list("Costs", [f"{part}: {text} {result.unit}" for part, text in costs.items()]))
    parts += [_list("Limits exceeded", result.violations), _list("Warnings", result.warnings)]
    if picture := _picture(result):
        source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
        parts.append(f'<img alt="The map" style="width: 44em; max-width: 100%" src="{source}">')
    parts.append(_text("p", f"{effort(result)}. Tables: {', '.join(result.tables)}"))
    # The classes keep Jupyter from reading a user's "$" as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
