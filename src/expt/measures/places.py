"""The buses at which a plan may put something."""

import numpy as np
from jaxtyping import Int

from expt.errors import Message, listed
from expt.measures.ids import indices
from expt.networks.grid import Grid
from expt.networks.topology import Forest


def candidate_buses(
    grid: Grid, forest: Forest, typed: list[str] | None, errors: list[Message]
) -> Int[np.ndarray, " buses"]:
    """The buses of cost.candidate_buses, or else every bus of the file's own that a line feeds."""
    if typed is None:
        is_head = np.append(grid.is_source_impedance, False)[forest.line]
        return np.flatnonzero((forest.parent >= 0) & ~grid.is_internal & ~is_head)
    buses = indices(dict.fromkeys(typed), grid.buses, "cost.candidate_buses: bus", errors)
    if unfed := [grid.buses[bus] for bus in buses if bus >= 0 and forest.source[bus] < 0]:
        errors.append(Message(f"cost.candidate_buses has bus {listed(unfed)}, which is not fed", "give another"))
    return np.array(buses, int)
