"""Ideal transformers at the sending ends of lines. A gene says which ratio one has."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.compilation import Table
from expt.errors import Message, listed
from expt.measures.ids import indices
from expt.networks.grid import Grid
from expt.networks.topology import Forest, leads
from expt.operation.exact import LineRatios
from expt.operation.population import AtBuses


class LineTaps(NamedTuple):
    """The lines that have a tap, and the ratios on offer. It is a pytree."""

    lines: Int[Table, " taps"]
    is_forward: Bool[Table, " taps"]  # whether the line's first end sends
    far_bus: Int[Table, " taps"]
    ratios: Float[Table, " steps"]

    @classmethod
    def of(cls, grid: Grid, forest: Forest, lines: Int[np.ndarray, " taps"], ratios: np.ndarray) -> Self:
        is_forward = forest.line[grid.lines.ends[lines, 1]] == lines
        return cls(lines, is_forward, grid.lines.ends[lines, is_forward.astype(int)], ratios)

    def at_buses(self, steps: Int[Table, "taps population"]) -> AtBuses:
        """These steps, as the flow of a population takes them."""
        return AtBuses(self.far_bus, tap_ratio=self.ratios[steps])

    def set_to(self, ratios: Float[np.ndarray, "snapshots taps"]) -> LineRatios | None:
        """These ratios, as the settings of one plan."""
        return LineRatios(self.lines, self.is_forward, ratios) if len(self.lines) else None


def tap_lines(grid: Grid, forest: Forest, typed: list[str], errors: list[Message]) -> Int[np.ndarray, " taps"]:
    """The lines of cost.tap_lines. Each must feed a bus by itself."""
    lines = [
        line for line in indices(dict.fromkeys(typed), grid.lines.ids, "cost.tap_lines: line", errors) if line >= 0
    ]
    closed = grid.lines.closed
    if opened := [grid.lines.ids[line] for line in lines if not closed[line]]:
        errors.append(Message(f"cost.tap_lines has line {listed(opened)}, which is open", "give lines in service"))
    lead = leads(grid, closed)
    if shared := [line for line in lines if closed[line] and (line not in forest.line or (lead == line).sum() > 1)]:
        names = listed(grid.lines.ids[line] for line in shared)
        errors.append(Message(f"cost.tap_lines has line {names}, which is unfed or in parallel", "give another"))
    return np.array(lines, int)
