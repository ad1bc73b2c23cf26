"""What each option does at each place, from whichever tables of works its folder has."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from expt.config.identity import flatten
from expt.networks.grid import called
from expt.output.columns import Block, Cell, Row
from expt.output.wording import amount, heading, number
from expt.solvers.result import Result
from expt.studies.comparison.options.prices import LOSS
from expt.studies.comparison.options.selection import as_typed

Record = dict[str, Any]  # a row of a table, without its empty cells
Place = tuple[str, str]  # the kind of element, and its id
BRANCH = "branch"
UNCHANGED = ("keep", "not used")
PRICES = ("price", "cost_usd", "total_cost")
DATES = ("year", "stage")
COORDINATES = re.compile(r"[xy](_k?m)?|longitude|latitude")


class Work(NamedTuple):
    place: Place
    label: str  # of the place
    what: str  # two options do the same if this is the same, whatever they pay
    price: float


def _filled(record: Record, *templates: str) -> list[str]:
    """The templates for whose fields the row has figures."""
    return [each.format_map(record) for each in templates if set(re.findall(r"\{(\w+)", each)) <= set(record)]


def _by_level(record: Record, prefix: str) -> str:
    return ", ".join(f"{value:g}" for column, value in record.items() if column.startswith(prefix))


def _measure(record: Record) -> list[str]:
    equipment = record.get("type", "")
    if record.get("count", 1) != 1:
        equipment = f"{record['count']:g} × {equipment}"
    return [f"{record['measure']} {equipment}".strip(), *_filled(record, "{length_km:,.3f} km", "for {request}")]


def _change(record: Record) -> list[str]:
    if record["action"] in ("open", "close"):
        return [record["action"]]
    return _filled(record, "{action}", "{conductor}", "{length_km:,.3f} km", "{capacity_mva:g} MVA")


def _substation(record: Record) -> list[str]:
    found = _filled(record, "{action}", "{capacity_mva:g} MVA", "{transformers:g} × {transformer_mva:g} MVA")
    if record["action"] == "build":  # the id of a new one need not say where it is
        found += [f"{column} {value:.7g}" for column, value in record.items() if COORDINATES.fullmatch(column)]
    return found


def _assignment(record: Record) -> list[str]:
    return _filled(record, "{action} to {substation}", "{route_km:,.2f} km") or [record["action"]]


def _banks(record: Record) -> list[str]:
    switched = _by_level(record, "on_at_level_")
    return _filled(record, "capacitors of {rating_kvar:,g} kvar") + ([f"banks on: {switched}"] if switched else [])


def _ratios(record: Record) -> list[str]:
    return [f"tap ratios {_by_level(record, 'ratio_at_level_')}"]


def _generator(record: Record) -> list[str]:
    return _filled(record, "generator of {p_kw:,.1f} kW", "{q_kvar:,.1f} kvar")


def _cap(record: Record) -> list[str]:
    return _filled(record, "cap at {cap_kw:,g} kW", "{lost_mwh:,.1f} MWh a year lost")


def _switch(record: Record) -> list[str]:
    return _filled(record, "switch at {at_bus}")


def _connection(record: Record) -> list[str]:
    """Of the points that were tried for a request, the best."""
    if record.get("rank") != 1:
        return []
    return _filled(record, "connect at bus {bus}") if "total_cost" in record else ["no connection found"]


class Layout(NamedTuple):
    """How a table tells of works. It applies if the table has the columns `ids` and `needs`."""

    table: str
    ids: str
    needs: str
    kind: str  # of the place, unless the row has its own
    words: Callable[[Record], list[str]]


LAYOUTS = [
    Layout("works", "branch", "measure", BRANCH, _measure),
    Layout("substations", "bus", "action", "substation", _substation),
    Layout("substations", "substation", "action", "substation", _substation),
    Layout("changes", "line", "action", BRANCH, _change),
    Layout("changes", "id", "kind", BRANCH, _change),
    Layout("sites", "site", "action", "site", _substation),
    Layout("assignment", "load", "action", "load", _assignment),
    Layout("banks", "bus", "rating_kvar", "bus", _banks),
    Layout("taps", "line", "ratio_at_level_1", BRANCH, _ratios),
    Layout("generators", "bus", "p_kw", "bus", _generator),
    Layout("curtailment", "generator", "cap_kw", "generator", _cap),
    Layout("switches", "line", "at_bus", "line", _switch),
    Layout("connections", "request", "rank", "request", _connection),
]


def _label(kind: str, own: str, record: Record) -> str:
    name = record.get("name", "") if kind != "request" else ""
    if kind != BRANCH:
        return f"{kind} {called(own, name)}"
    if name in ("", own) and {"from_bus", "to_bus"} <= set(record):
        return f"{own} ({record['from_bus']}–{record['to_bus']})"
    return called(own, name)


def _work(layout: Layout, record: Record) -> Work | None:
    if record.get("action") in UNCHANGED or not (words := layout.words(record)):
        return None
    words += [f"in {column} {as_typed(record[column]).removesuffix('.0')}" for column in DATES if column in record]
    if str(record.get("committed")).lower() in ("true", "yes", "1", "1.0"):
        words.append("committed")
    kind = "substation" if record.get("kind") == "substation" else layout.kind
    own = str(record.get(layout.ids, ""))
    price = next((record[column] for column in PRICES if column in record), math.nan)
    return Work((kind, own), _label(kind, own, record), ", ".join(words), price)


def _from_the_plan(result: Result) -> list[Work]:
    """The entries of the plan itself, for a problem whose tables are not known."""
    found = []
    for key, value in flatten(result.plan).items():
        part, _, own = key.partition(".")
        if value is not None and value != []:
            found.append(Work((part, own), f"{heading(part)} {own}".strip(), as_typed(value), math.nan))
    return found


def works_of(result: Result) -> list[Work]:
    layouts = [each for each in LAYOUTS if {each.ids, each.needs} <= set(result.tables.get(each.table, ()))]
    if not layouts:
        return _from_the_plan(result)
    found = []
    for layout in layouts:
        for row in result.tables[layout.table].to_dict("records"):
            record = {str(column): value for column, value in row.items() if not pd.isna(value) and value != ""}
            if work := _work(layout, record):
                found.append(work)
    return found


def _cell(works: list[Work], unit: str) -> Cell:
    lines = []
    for work in works:
        is_priced = work.price > 0 and unit != LOSS
        price = f"{number(work.price, 0)} {unit}" if work.price >= 100 else amount(work.price, unit)
        lines.append(f"{work.what}: {price}" if is_priced else work.what)
    return Cell("\n".join(lines))


def _dearest(works: list[list[Work]]) -> float:
    return max(sum(work.price for work in own if work.price > 0) for own in works)


def works_blocks(results: list[Result]) -> list[Block]:
    """A row for each place, the dearest first. A run with no plan, such as a check, has no say in what is shared."""
    labels: dict[Place, str] = {}
    by_place: dict[Place, list[list[Work]]] = {}
    for column, result in enumerate(results):
        for work in works_of(result):
            labels.setdefault(work.place, work.label)
            by_place.setdefault(work.place, [[] for _ in results])[column].append(work)
    plans = [column for column, result in enumerate(results) if result.plan or works_of(result)]
    differing: list[Row] = []
    shared: list[Row] = []
    for place, works in sorted(by_place.items(), key=lambda pair: -_dearest(pair[1])):
        is_shared = len({tuple(sorted(work.what for work in works[column])) for column in plans}) == 1
        cells = [_cell(own, result.unit) for own, result in zip(works, results, strict=True)]
        (shared if is_shared else differing).append(Row(labels[place], cells))
    if len(plans) == 1:
        return [Block("Works", shared)]
    return [Block("Works that differ", differing, is_shaded=True), Block("Works in every plan", shared)]
