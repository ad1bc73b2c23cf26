"""The cables and units on offer, and whose prices they are: the user's, or those in euros that come with expt."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import yaml
from pydantic import ValidationError

from expt.errors import InputError, Message, listed
from expt.formats.sources import File, Source
from expt.formats.tables.catalogue import Catalogue, catalogue_files, catalogue_sheets, read_catalogue
from expt.formats.tables.routes import Route
from expt.measures.works.sites import Cable, Sites, Unit, WorksKeys
from expt.networks.reading import Reading
from expt.networks.topology import grow
from expt.problems.prices import currency_of
from expt.shipped import CONF

Item = TypeVar("Item", Cable, Unit)
AnyModel = TypeVar("AnyModel", bound=WorksKeys)


class Defaults(NamedTuple):
    currency: str
    switch_price: float
    cables: list[Cable]
    units: list[Unit]


@cache
def defaults() -> Defaults:
    keys = yaml.safe_load((CONF / "operation" / "works.yaml").read_text(encoding="utf-8"))
    cables = list(map(Cable.model_validate, keys["cables"]))
    return Defaults(keys["currency"], keys["switch_price"], cables, list(map(Unit.model_validate, keys["units"])))


def _has_our_price(item: Cable | Unit) -> bool:
    """Whether it is a default, or one in which only something other than the price has been changed."""
    kept = {"name", "price", "trench_per_km", "price_per_km"}
    ours: list[Cable | Unit] = [*defaults().cables, *defaults().units]
    return item.model_dump(include=kept) in [each.model_dump(include=kept) for each in ours]


def files(model: WorksKeys, source: Source) -> list[Path]:
    if model.catalogue:
        return catalogue_files(Path(model.catalogue))
    return catalogue_files(source.location) if isinstance(source, File) and not source.tables else []


def _joined(given: list[Item], rows: list[dict[str, Any]], kind: type[Item], currency: str) -> list[Item]:
    """The given types and those of these rows, which replace any of their name.

    In another currency they replace all the defaults, which would undercut them.
    """
    try:
        theirs = list(map(kind.model_validate, rows))
    except ValidationError as error:
        errors = [Message(each["msg"], where=str(each["input"])) for each in error.errors()]
        raise InputError("the catalogue", errors) from None
    if theirs and currency != defaults().currency:
        given = [each for each in given if not _has_our_price(each)]
    return list({each.name: each for each in given + theirs}.values())


def with_tables(model: AnyModel, source: Source, reading: Reading) -> tuple[AnyModel, Sequence[Route]]:
    """The model with the equipment and the currency of the catalogue's tables, and what they say of routes."""
    sheets = source.catalogue()
    if model.catalogue:
        if sheets:
            reading.notes.append(f"not used, as cost.catalogue is given: {listed(each.place for each in sheets)}")
        sheets = catalogue_sheets(files(model, source), reading.options.encoding)
    found = read_catalogue(sheets, reading)
    if model.catalogue and not (found.cables or found.units or found.routes):
        error = Message(
            'it has no table "cable_types", "unit_types" or "routes"',
            "name its sheets or files so; routes has the column branch, and allowed or trench_per_km",
        )
        raise InputError(model.catalogue, [error])
    currency = currency_of(model.currency, defaults().currency, found.currency, reading)
    cables = _joined(model.cables, found.cables, Cable, currency)
    units = _joined(model.units, found.units, Unit, currency)
    return model.model_copy(update={"cables": cables, "units": units, "currency": currency}), found.routes


def on_offer(instance: Sites) -> list[Cable | Unit]:
    """The types that some branch of this network can get."""
    model = instance.model
    kinds = {
        (is_line, item)
        for is_line, items in set(zip(instance.is_line, instance.offered, strict=True))
        for item in items
    }
    return [model.cables[item] if is_line else model.units[item] for is_line, item in sorted(kinds, reverse=True)]


def passed_over(instance: Sites) -> list[str]:
    """A warning of the user's types that no branch can get, where a default of a lower class takes their place."""
    model = instance.model
    offered = on_offer(instance)
    found = []
    for items in (model.cables, model.units):
        ours = [each for each in offered if each in items and _has_our_price(each)]
        theirs = [each for each in items if not _has_our_price(each)]
        highest = max((each.max_kv for each in ours), default=np.inf)
        if names := [each.name for each in theirs if each not in offered and each.max_kv > highest]:
            found.append(
                f"no branch can get {listed(names)}, as each takes the types of the lowest max_kv that covers it; to "
                f"offer them beside {listed(each.name for each in ours if each.max_kv == highest)}, give them a max_kv "
                f"of {highest:g}"
            )
    return found


def euro_warnings(instance: Sites) -> list[str]:
    model = instance.model
    if model.currency == defaults().currency:
        return []
    named = []
    hints = []
    if ours := [each.name for each in on_offer(instance) if _has_our_price(each)]:
        named += ours
        hints.append("give your own in the tables cable_types and unit_types")
    lines = instance.grid.lines
    has_loop = grow(instance.grid, lines.closed, instance.grid.sources).spare
    has_routes = any(instance.offered[site] for site in np.flatnonzero(instance.is_route))
    can_switch = model.switching and ((lines.switchable & ~lines.closed).any() or has_loop or has_routes)
    if can_switch and model.switch_price == defaults().switch_price:
        named.append(f"a switching ({model.switch_price:g})")
        hints.append("set cost.switch_price")
    if not named:
        return []
    return [
        f"these prices are the defaults in {defaults().currency}, and are counted as {model.currency} with no "
        f"conversion: {listed(named)}; {', and '.join(hints)}"
    ]


def account(instance: Sites) -> str:
    """Where the prices come from, in a sentence."""
    offered = on_offer(instance)
    ours = [each.name for each in offered if _has_our_price(each)]
    german = "the default prices, which are rural German ones of 2012"
    if not ours:
        source = "by your own cables and units"
    elif len(ours) == len(offered):
        source = f"at {german} (cost.cables, cost.units)"
    else:
        source = f"by your own cables and units, but for {listed(ours)}, at {german}"
    return f"Priced in {instance.model.currency} {source}. Losses are not priced"


def as_tables(model: WorksKeys) -> dict[str, pd.DataFrame]:
    """What a later run needs to have the same catalogue. The defaults need no table."""
    if (model.currency, model.cables, model.units) == (defaults().currency, defaults().cables, defaults().units):
        return {}
    cables = [each.model_dump() for each in model.cables]
    return Catalogue(cables, [each.model_dump() for each in model.units], model.currency).tables()
