"""The indices of reliability of each option that has them."""

from expt.output.columns import Block, Cell, Row
from expt.studies.comparison.stored_runs import StoredRun

# By its name in `measures`: its label, its unit and its decimals.
INDICES = {
    "saifi": ("SAIFI", "a year", 4),
    "saidi_h": ("SAIDI", "h a year", 4),
    "caidi_h": ("CAIDI", "h", 3),
    "ens_kwh": ("Energy not supplied", "kWh a year", 0),
}


def index_block(options: dict[str, StoredRun]) -> Block:
    measures = [run.result.measures for run in options.values()]
    rows = [
        Row(label, [Cell(own[name]) if name in own else Cell() for own in measures], unit, decimals)
        for name, (label, unit, decimals) in INDICES.items()
        if any(name in own for own in measures)
    ]
    return Block("Reliability", rows)
