"""The indices of reliability, and the results of the outage study, of each option that has them."""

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


def _lacking(name: str) -> Cell:
    return Cell("not studied") if name.startswith("outages") else Cell()


def index_block(options: dict[str, StoredRun]) -> Block:
    measures = [run.result.measures for run in options.values()]
    rows = [
        Row(label, [Cell(own[name]) if name in own else _lacking(name) for own in measures], unit, decimals)
        for name, (label, unit, decimals) in INDICES.items()
        if any(name in own for own in measures)
    ]
    return Block("Reliability", rows)
