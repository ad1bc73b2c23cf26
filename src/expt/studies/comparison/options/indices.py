"""The indices of reliability, the results of outages and the figures of a year, of each option that has them."""

from typing import Any

from expt.output.columns import Block, Cell, Row
from expt.studies.comparison.stored_runs import StoredRun

# By its name in `measures`: its label, its unit and its decimals.
INDICES = {
    "saifi": ("SAIFI", "a year", 4),
    "saidi_h": ("SAIDI", "h a year", 4),
    "caidi_h": ("CAIDI", "h", 3),
    "ens_kwh": ("Energy not supplied", "kWh a year", 0),
    "outages_restored": ("Outages restored", "", 0),
    "outages_beyond_limits": ("Outages beyond limits", "", 0),
    "outages_no_route": ("Outages with no route", "", 0),
}
OF_A_YEAR = {
    "hours_beyond_limits": ("Beyond limits", "h", 2),
    "energy_loss_mwh": ("Loss", "MWh", 1),
    "curtailed_mwh": ("Curtailed", "MWh a year", 1),
    "plants_capped": ("Plants capped", "", 0),
}


def _cell(measures: dict[str, Any], name: str) -> Cell:
    if name not in measures:
        return Cell("not studied") if name.startswith(("outages", "hours")) else Cell()
    return Cell("not known") if measures[name] is None else Cell(measures[name])


def _block(title: str, figures: dict[str, tuple[str, str, int]], options: dict[str, StoredRun]) -> Block:
    measures = [run.result.measures for run in options.values()]
    rows = [
        Row(label, [_cell(own, name) for own in measures], unit, decimals)
        for name, (label, unit, decimals) in figures.items()
        if any(name in own for own in measures)
    ]
    return Block(title, rows)


def index_block(options: dict[str, StoredRun]) -> Block:
    return _block("Reliability", INDICES, options)


def year_block(options: dict[str, StoredRun]) -> Block:
    return _block("The year", OF_A_YEAR, options)
