"""The page for one customer. It has nothing of any other request, and no figure of the network's other users."""

import math

import pandas as pd

from expt.errors import counted
from expt.networks.grid import Grid
from expt.networks.injections import LOAD
from expt.operation.year import wording as years
from expt.problems.base import Letter
from expt.problems.connection import profiles
from expt.problems.connection.model import ConnectionKeys, Point
from expt.problems.connection.study import CUSTOMER, Finding
from expt.problems.works.model import CUSTOMER_S_CABLE

KINDS = {LOAD: "load", "pv": "solar generation", "wind": "wind generation"}
MEASURES = {"open": "open a switch", "close": "close a switch"}


def asked(point: Point) -> str:
    request = point.request
    factor = f" at a power factor of {request.power_factor:g}" if request.power_factor < 1 else ""
    return f"{request.p_kw:,.10g} kW of {KINDS[request.kind]}{factor}"


def _caps(found: Finding) -> str:
    """The condition of an offer that rests on curtailment."""
    parts = []
    if cap := found.own_cap:
        parts.append(f"its power is capped at {cap.kw:,g} kW, which costs it {cap.lost_percent:.2f}% of its energy")
    if found.others_capped:
        parts.append(f"the network's operator curtails {counted(found.others_capped, 'other plant')} more")
    return f", if {', and '.join(parts)}" if parts else ""


def answer(grid: Grid, currency: str, point: Point, found: Finding) -> str:
    if not found.is_possible:
        return f"No way was found to connect {asked(point)} within the network's limits"
    where = f"{asked(point)} can connect at {grid.bus_label(point.bus)}"
    if not found.total_cost:
        return f"{where}, with no works in the network{_caps(found)}"
    parts = []
    if point.cable_km:
        parts.append(f"{found.cable_cost:,.0f} for {point.cable_km:,.3f} km of cable")
    if point.cable_km or found.curtailment_cost:
        no_works = "no other works" if point.cable_km else "no works"
        parts.append(f"{found.works_cost:,.0f} for works in the network" if found.works_cost else no_works)
    if found.curtailment_cost:
        parts.append(f"{found.curtailment_cost:,.0f} for curtailed energy")
    detail = f": {' and '.join(parts)}" if parts else " of works in the network"
    return f"{where}, for {found.total_cost:,.0f} {currency}{detail}{_caps(found)}"


def _price(currency: str) -> str:
    return f"Price ({currency})"


def _points(grid: Grid, currency: str, ranked: list[tuple[Point, Finding]]) -> pd.DataFrame:
    rows = []
    for point, found in ranked:
        needs = [word for word, is_needed in [("works", found.works_cost), ("caps", found.curtails)] if is_needed]
        outcome = f"possible, with {' and '.join(needs)}" if found.is_possible else "no way found"
        rows.append(
            {
                "point": grid.bus_name(point.bus),
                "voltage_kv": grid.kv[point.bus],
                "for": asked(point),
                "outcome": "fits" if found.fits else outcome,
                "new_cable_km": point.cable_km,
                "voltage_change_percent": found.voltage_change_percent,
                _price(currency): round(found.total_cost) if found.is_possible else math.nan,
            }
        )
    table = pd.DataFrame(rows)
    return table.drop(columns="for") if table["for"].nunique() == 1 else table


def _works(grid: Grid, bill: pd.DataFrame, currency: str) -> pd.DataFrame:
    names = {own: name or own for own, name in zip(grid.buses, grid.names, strict=True)} | {CUSTOMER: "your site"}
    rows = []
    for work in bill.to_dict("records"):
        ends = " to ".join(names[bus] for bus in (work["from_bus"], work["to_bus"]) if bus)
        rows.append(
            {
                "work": "lay your cable"
                if work["branch"] == CUSTOMER_S_CABLE
                else MEASURES.get(work["measure"], work["measure"]),
                "where": work["name"] or ends,
                "what": f"{work['count']:g} × {work['type']}" if work["count"] > 1 else work["type"],
                "length_km": work["length_km"],
                _price(currency): round(work["price"]),
            }
        )
    return pd.DataFrame(rows)


def _headline(currency: str, found: Finding) -> str:
    if not found.is_possible:
        return "No way to connect was found"
    text = f"You can connect, for {found.total_cost:,.0f} {currency}" if found.total_cost else "You can connect"
    return f"{text}, with your power capped at {found.own_cap.kw:,g} kW" if found.own_cap else text


def _checked(grid: Grid, point: Point) -> list[str]:
    lead = "Voltages and loadings were checked by power flow, in each of"
    if grid.profiles is None:
        return [f"{lead} the network's planning cases."]
    runs = f"Your connection was taken to run {profiles.in_words(point.request)}"
    return [f"{lead} {years.span(grid.profiles)}. {runs}.", f"{years.sample(grid.profiles)}."]


def letter(
    grid: Grid, keys: ConnectionKeys, ranked: list[tuple[Point, Finding]], bill: pd.DataFrame, is_brief: bool
) -> Letter:
    """`ranked` has the points that were tried for one request, and `bill` the works at the first."""
    point, found = ranked[0]
    paragraphs = [f"{answer(grid, keys.currency, point, found)}."]
    if found.limited_by:
        without = "no works or further caps" if found.curtails else "no works"
        paragraphs.append(f"With your connection and {without}, {found.limited_by}.")
    if not math.isnan(found.voltage_change_percent):
        change = f"{found.voltage_change_percent:+.2f}%"
        paragraphs.append(f"Before any works, your connection changes the voltage at that point by up to {change}.")
    tables = {f"{counted(len(ranked), 'point')} tried": _points(grid, keys.currency, ranked)}
    if found.is_possible and len(bill):
        tables["The works"] = _works(grid, bill, keys.currency)
    terms = [
        "The price is only for what your connection adds. Works that the network needs without you are taken as built.",
        "Your request was studied alone. Another that connects first may change the answer.",
        *_checked(grid, point),
        "Outages, protection, harmonics and your own contribution to short circuits were not studied.",
        "Prices are estimates from a catalogue of standard equipment, without your own switchgear or transformer.",
    ]
    if is_brief and found.works_cost:
        terms.append("This is a first estimate. A closer study may find cheaper works.")
    if point.cable_km:
        terms.append(
            f"A cable is taken to be {keys.detour:g} times as long as the straight line. No route was surveyed."
        )
    if point.request.power_factor < 1:
        terms.append("At its power factor, your connection draws reactive power from the network.")
    name = point.request.id
    return Letter(name, f"Connection request: {name}", _headline(keys.currency, found), paragraphs, tables, terms)
