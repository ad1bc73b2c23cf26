"""The fields and the files of a PyPSA folder that its reader has no use for."""

import re

from expt.formats.fields import Fields, Unread
from expt.formats.interface import Input
from expt.networks.reading import Reading

_RESULTS = r"[pq][01]?|e|v_mag_pu|v_ang|marginal_price|sub_network|generator|mu_\w+|\w+_opt|[rxgb]_pu(_eff)?|status"
_RESULTS += r"|start_up|shut_down|spill|state_of_charge|p_dispatch|p_store|v_nom"
_COSTS = r"\w*cost\w*|discount_rate|weight|terrain_factor"
_OPTIMISED = r"[pse]_nom_(mod|min|max|set|extendable)|[pe]_min_pu|e_\w+|p_init|committable|\w+_time\w*|ramp_limit_\w+"
_OPTIMISED += r"|efficiency\w*|\w*state_of_charge\w*|max_hours|standing_loss|inflow|v_ang_m(in|ax)"
_LABELS = "type|carrier|unit|location|country"

FIELDS = Fields(
    harmless={
        ".*": "|".join([_RESULTS, _COSTS, _OPTIMISED, _LABELS]),
        "lines|transformers": "num_parallel",  # only with a type
        "transformers": "tap_position",  # likewise
        "storage_units": "p_nom|p_max_pu|control",
        "line_types": "mounting|cross_section|references",
        "transformer_types": "f_nom|v_nom_[01]|references",
    },
    unread={
        ".*": {
            "build_year": Unread(("0",), "and it counts as built"),
            "lifetime": Unread(("inf",), "and it counts as still in service"),
        },
        "transformers": {"model": Unread(("t",), "and it is solved as a T")},
        "storage_units": {
            "p_dispatch_set": Unread(("0",), "as in PyPSA's power flow; give p_set"),
            "p_store_set": Unread(("0",), "as in PyPSA's power flow; give p_set"),
        },
    },
)
_OTHER_FILES = (
    r"cable_types|unit_types|network|snapshots|carriers|shapes|sub_networks|global_constraints|investment_periods|meta"
)


def warn_of_unread_files(given: Input, read: set[str], reading: Reading) -> None:
    """Warn of the files that are not among `read`, the names without endings of those read or refused."""
    for name in (file.removesuffix(".csv") for file in given.files if file.endswith(".csv")):
        table, _, field = name.partition("-")
        if name in read or table in ("links", "processes") or re.fullmatch(_OTHER_FILES, table):
            continue
        if not field:
            reading.warnings.append(f"{name}.csv is not read; check that the network does not depend on it")
        elif not FIELDS.is_harmless(table, field):
            reading.warnings.append(f"{name}.csv is not read; the fixed value in {table}.csv is used")
