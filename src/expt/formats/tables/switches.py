"""The switches and bus couplers that a table of branches marks."""

import numpy as np
import pandas as pd

from expt.formats.tables.table import Table
from expt.networks.devices import DEVICES, SWITCH

SWITCH_ENDS = {"": (), "from": (0,), "hv": (0,), "to": (1,), "lv": (1,), "both": (0, 1)}


def split_switches(
    table: Table, rows: pd.DataFrame, ends: list[list[str]], on: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The branches and their switches. One that is open at a switch is still charged from its other end."""
    if rows.empty or not (table.has("switch_end") or table.has("coupler")):
        return rows, pd.DataFrame()
    is_coupler = table.flags("coupler", False) if table.has("coupler") else np.zeros(len(rows), bool)
    found = []
    switched = np.zeros(len(rows), bool)
    for row, (own, word) in enumerate(zip(rows.to_dict("records"), table.texts("switch_end"), strict=True)):
        state = {"place": own["place"], "closed": own["in_service"]}
        if is_coupler[row]:
            figures = {key: own[key] for key in ("id", "name", "r_ohm", "x_ohm", "max_current_a")}
            figures["device"] = max(own.get("from_device", SWITCH), own.get("to_device", SWITCH), key=DEVICES.index)
            found.append(state | figures | {"on": "buses", "bus": ends[0][row], "element": ends[1][row]})
        elif word.lower() not in SWITCH_ENDS:
            table.error(row, f'switch_end is "{word}"', "give from, to or both (hv or lv on a transformer)")
        elif word and not np.isnan(own.get("r_ohm", 0)):
            switched[row] = True
            found += [
                state | {"on": on, "bus": ends[end][row], "element": own["id"]} for end in SWITCH_ENDS[word.lower()]
            ]
    return rows.assign(in_service=rows["in_service"] | switched)[~is_coupler], pd.DataFrame(found)
