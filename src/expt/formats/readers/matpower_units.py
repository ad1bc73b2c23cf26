"""Ohms and kW that were typed into a MATPOWER case, where per unit and MW belong."""

import re

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from expt.errors import Message
from expt.networks.reading import Reading
from expt.networks.topology import components

# The `network.columns` keys that say so: the columns that they are for, by MATPOWER's names and its constants.
OHMS = {"r_ohm": ("r", "BR_R"), "x_ohm": ("x", "BR_X")}
KILOWATTS = {"p_kw": ("Pd", "PD"), "q_kvar": ("Qd", "QD")}
MAX_KA = 10.0  # more than any substation gives
ODD_DROP_PU = 0.12
HOPELESS_DROP_PU = 3.0


def _drop_pu(columns: dict[str, np.ndarray], base_mva: float) -> float:
    """The largest fall in voltage, to first order."""
    buses = pd.Index(columns["BUS_I"])
    count = len(columns["BUS_I"])
    if not buses.is_unique:
        return 0.0
    ends = np.column_stack([buses.get_indexer(pd.Index(columns[end])) for end in ("F_BUS", "T_BUS")])
    closed = (columns["BR_STATUS"] > 0) & (ends >= 0).all(axis=1)
    part = components(count, ends[closed])
    first, second = ends[closed].T
    free = np.isin(part, part[columns["BUS_TYPE"] == 3]) & (columns["BUS_TYPE"] != 3)
    y = 1 / (np.abs(columns["BR_R"]) + 1j * np.abs(columns["BR_X"]) + 1e-9)[closed]
    places = np.r_[first, second, first, second], np.r_[first, second, second, first]
    admittance = coo_array((np.r_[y, y, -y, -y], places), shape=(count, count)).tocsr()[free][:, free]
    try:
        return float(
            splu(admittance.tocsc()).solve((columns["PD"] - 1j * columns["QD"])[free] / base_mva).real.max(initial=0)
        )
    except (RuntimeError, ValueError):
        return 0.0


def _keys(group: dict[str, tuple[str, str]]) -> list[str]:
    return [f"network.columns.{key}={name}" for key, (name, _) in group.items()]


def in_matpower_units(
    columns: dict[str, np.ndarray], base_mva: float, base_ohm: np.ndarray, text: str, reading: Reading
) -> dict[str, np.ndarray]:
    """The columns as the user's keys have them read. Figures that look as if they needed those keys are pointed out."""

    def converted(columns: dict[str, np.ndarray], group: dict[str, tuple[str, str]]) -> dict[str, np.ndarray]:
        return columns | {name: columns[name] / (base_ohm if group is OHMS else 1000) for _, name in group.values()}

    told = set(reading.options.columns)
    for group, account in [(OHMS, "r and x are read as ohms"), (KILOWATTS, "Pd and Qd are read as kW and kvar")]:
        if told & set(group):
            columns = converted(columns, group)
            reading.notes.append(f"{account}; the other columns are in MATPOWER's units")
    likely = columns
    drop_pu = _drop_pu(columns, base_mva)
    signs = []
    keys = []
    load_mw = columns["PD"].sum()
    kv = columns["BASE_KV"].max()
    if not told & set(KILOWATTS) and load_mw / (np.sqrt(3) * kv) > MAX_KA and drop_pu > ODD_DROP_PU:
        signs.append(f"Pd and Qd look like kW and kvar: as MW, the load is {load_mw:,.0f} MW at {kv:g} kV")
        likely = converted(columns, KILOWATTS)
        keys = _keys(KILOWATTS)
    if not told & set(OHMS):
        as_pu = _drop_pu(likely, base_mva)
        as_ohms = _drop_pu(converted(likely, OHMS), base_mva)
        is_computed = re.search(r"^[^%\n]*branch\s*\(.*\)\s*=", text, re.MULTILINE)
        remarks = re.findall(r"(?im)%.*(?:\bohms?\b|Ω).*", text)
        if not is_computed and remarks and not any(re.search(r"(?i)\bp\.?u\b|per.unit|base", each) for each in remarks):
            signs.append("r and x may be ohms: a comment says so, and no statement converts them to per unit")
        elif as_pu > (HOPELESS_DROP_PU if is_computed else ODD_DROP_PU) and as_ohms < min(as_pu, 0.5):
            signs.append(
                f"r and x may be ohms: the voltage falls by about {as_ohms:.0%} if so, and {as_pu:.0%} in per unit"
            )
        keys += _keys(OHMS) * (len(signs) > bool(keys))
    if keys:
        found = Message(f"{'. '.join(signs)}. If that is so, add {' '.join(keys)}", overrides=tuple(keys))
        if drop_pu > HOPELESS_DROP_PU:
            reading.errors.append(found)
        else:
            reading.warnings.append(found)
    return columns
