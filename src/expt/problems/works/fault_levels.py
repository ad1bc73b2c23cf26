"""What a plan does to the fault levels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from expt.networks.grid import Grid
from expt.operation import tables
from expt.operation.criteria import Criteria
from expt.operation.short_circuit import fault_currents_ka

MAX_SENTENCES = 3


def table(before: Grid, after: Grid, criteria: Criteria) -> pd.DataFrame:
    """Each bus's fault level before the plan and after it, indexed as in the grid."""
    found = tables.short_circuit_table(after, fault_currents_ka(after, criteria.voltage_factors))
    before_ka = fault_currents_ka(before, criteria.voltage_factors)
    found.insert(list(found).index("ik_ka"), "ik_before_ka", before_ka[found.index])
    return found


def sentences(grid: Grid, levels: pd.DataFrame, buses: Sequence[int]) -> list[str]:
    """Of the level at these buses, where transformers change: first where it rises most."""
    own = levels[levels.index.isin(buses)]
    own = own.iloc[np.argsort(-(own["ik_ka"] / own["ik_before_ka"]).fillna(1).to_numpy(), kind="stable")]
    found = []
    for bus, row in own.head(MAX_SENTENCES).iterrows():
        before_ka = row["ik_before_ka"]
        after_ka = row["ik_ka"]
        if not np.isfinite([before_ka, after_ka]).all():
            change = "is not known, for want of the source's own"
        elif round(before_ka, 1) == round(after_ka, 1):
            change = f"stays at {after_ka:,.1f} kA"
        else:
            change = f"{'rises' if after_ka > before_ka else 'falls'} from {before_ka:,.1f} to {after_ka:,.1f} kA"
        limit_ka = row.get("max_fault_ka", np.nan)
        if np.isfinite(limit_ka):
            change += f", where {limit_ka:g} kA is allowed"
        elif after_ka > 1.001 * before_ka:
            change += ": check the switchgear, and give the bus its max_fault_ka"
        found.append(f"The fault level at {grid.bus_label(bus)} {change}")
    if len(own) > MAX_SENTENCES:
        found.append(f"short_circuit.csv has the fault levels at the other {len(own) - MAX_SENTENCES:,} such busbars")
    return found
