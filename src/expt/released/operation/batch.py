"""`expt.operation.batch` of version 0.2."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from expt.compilation import Array, Table, jax, jnp
from expt.networks.topology import Forest
from expt.operation.exact import State
from expt.operation.planning import Limits
from expt.operation.population import AtBuses, Outcome, RadialGrid, radial_grid
from expt.released.operation.limits import criteria_for

__all__ = ["Loaded", "Outcome", "in_each_case", "nodes_of", "tabulate"]
Found = TypeVar("Found")


class Loaded(NamedTuple):
    """The grid in one case, with its taps held. Stacked, it is the grid in every case."""

    grid: RadialGrid
    bus_of: Table  # of each node, as `nodes_of` numbers them
    changes: tuple[AtBuses, ...] | None = None

    @property
    def tile(self) -> int:
        return self.grid._replace(start2=self.grid.start2.reshape(-1, *self.grid.start2.shape[-2:])).tile

    def fed(self, nodes: Table, p_kw: Table | None = None, q_kvar: Table | None = None) -> "Loaded":
        return self._replace(changes=(*(self.changes or ()), AtBuses(self.bus_of[nodes], p_kw, q_kvar)))

    def solve(self) -> Outcome:
        return self.grid.outcome(0, *(self.changes or ()))


def nodes_of(forest: Forest) -> np.ndarray:
    node = np.zeros(len(forest.parent) + 1, int)
    node[forest.order] = np.arange(len(forest.order)) + 1
    return node


def tabulate(states: list[State], limits: Limits) -> Loaded:
    cases = [
        Loaded(
            radial_grid(state.grid, criteria_for([state.case], limits), [state]),
            np.append(len(state.grid.buses), state.flow.forest.order),
        )
        for state in states
    ]
    return jax.tree.map(_stacked, *cases)


def _stacked(*tables: np.ndarray) -> np.ndarray:
    """With other taps, a case may have shunts or rated ends where another has none. Zeros stand for none."""
    shape = np.max([table.shape for table in tables], axis=0)
    return np.stack([np.pad(table, [(0, more) for more in shape - table.shape]) for table in tables])


def in_each_case(cases: Loaded, solve: Callable[[Array, Loaded], Found]) -> Found:
    return jax.lax.map(lambda each: solve(*each), (jnp.arange(len(cases.bus_of)), cases))
