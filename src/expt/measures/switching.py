"""Opening and closing branches. Those in parallel are switched together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool

from expt.errors import Message, listed
from expt.networks.grid import Grid
from expt.networks.parallel import Bundles, bundles
from expt.networks.topology import grow, radial_errors

Closed = Bool[np.ndarray, " lines"]


@dataclass(frozen=True)
class Switching:
    """Which branches of a grid may be switched, and at what price."""

    grid: Grid
    fixed_ids: Sequence[str] = ()  # of branches that keep their state, beside those that the file marks so
    is_allowed: bool = True
    price: float = 0.0  # for each branch that is changed
    follows: Closed | np.bool_ = np.False_  # the branches that have no switch of their own, and go with another

    @cached_property
    def exists(self) -> Closed:
        """Whether each is a branch, and not a route with no line on it. To build one is no switching."""
        return np.isfinite(self.grid.lines.impedance_pu)

    @cached_property
    def fixed(self) -> Closed:
        lines = self.grid.lines
        return self.exists & ~(lines.switchable & self.is_allowed & ~np.isin(lines.ids, self.fixed_ids))

    def in_parallel(self, closed: Closed) -> Bundles:
        """The sets that these closed branches make, and which of them may be switched."""
        return bundles(self.grid.with_lines(closed=closed, switchable=~self.fixed & (closed | ~self.follows)))

    def changed(self, closed: Closed) -> Closed:
        """Whether each branch is switched. A plan's grid may have more, which come after these."""
        return self.exists & ~self.follows & (closed[: len(self.exists)] != self.grid.lines.closed)

    def cost(self, closed: Closed) -> float:
        return float(self.price * self.changed(closed).sum())

    def closing_price(self) -> np.ndarray:
        """What it adds to the cost to have each branch closed and not open."""
        return self.price * np.where(self.grid.lines.closed, -1, 1) * (self.exists & ~self.follows)

    def violations(self, closed: Closed) -> list[str]:
        """A sentence for each branch that a plan has switched and may not."""
        wrong = np.flatnonzero(self.fixed & self.changed(closed))
        return [f"{self.grid.line_label(line)} is switched, but is not switchable" for line in wrong]

    def fixed_loops(self) -> list[Message]:
        """The loops that no plan can open."""
        grid = self.grid
        return radial_errors(grid, grow(grid, grid.lines.closed & self.fixed, grid.sources, islands=True), False)

    def spare_warnings(self) -> list[str]:
        """A warning of the branches that are there and out of service, and that no plan may close."""
        lines = self.grid.lines
        spare = np.flatnonzero(self.exists & ~lines.closed & ~lines.switchable)
        if not (len(spare) and self.is_allowed):
            return []
        return [
            f"no plan may use what is out of service and has no switch: {listed(map(self.grid.line_label, spare), 6)}. "
            "To make a spare a choice, put it in service behind an open switch (in a table: switch_end, or switchable "
            "on a line)"
        ]
