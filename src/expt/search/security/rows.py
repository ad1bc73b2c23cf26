"""From what each choice would do in each trial, to linear constraints on the choices.

There is a variable for each choice, and after those one for each trial, which is 1 if the plan counts on that trial.
With the powers held, a choice lifts the squared voltages beyond its edge, and a rating is a least squared voltage.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array, vstack

from expt.networks.runs import spread
from expt.networks.trees import NONE
from expt.search.security.trial_kernels import Effects

MAX_CREDIT = 0.05  # pu²: an overload that needs a greater lift is not left to other edges to end
ROUNDING = 1e-9
PER_PU2 = 100.0  # the scale of the rows, so that the solver's tolerance is far below a limit's


class Rows(NamedTuple):
    """matrix @ variables ≥ least."""

    matrix: csr_array
    least: Float[np.ndarray, " rows"]
    trial: Int[np.ndarray, " rows"]

    def take(self, kept: Bool[np.ndarray, " rows"]) -> "Rows":
        return Rows(self.matrix[np.flatnonzero(kept)], self.least[kept], self.trial[kept])

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        matrices, least, trial = zip(*parts, strict=True)
        return Rows(csr_array(vstack(matrices, format="csr")), np.concatenate(least), np.concatenate(trial))


class Candidates(NamedTuple):
    """The choices among which a plan is made, by edge. Every edge has one at least."""

    choice: Int[np.ndarray, " candidates"]
    edge: Int[np.ndarray, " candidates"]
    first: Int[np.ndarray, " edges+1"]

    def of(self, edges: Int[np.ndarray, " some"]) -> tuple[np.ndarray, np.ndarray]:
        """The candidates of these edges, edge by edge, and for each the place of its edge among them."""
        return spread(self.first[edges], np.diff(self.first)[edges])


def _along_the_way(above: Int[np.ndarray, " cells"], values: Float[np.ndarray, " cells"]) -> np.ndarray:
    """The sum over each cell and all above it. The last cell is above them all, and holds 0."""
    while (above[:-1] != len(above) - 1).any():
        values = values + values[above]
        above = above[above]
    return values


class _Side(NamedTuple):
    """One side of the band. A cell is an edge in a trial, and a gain counts from the candidate that helps least."""

    gain: Float[np.ndarray, "trials candidates"]
    most: Float[np.ndarray, " cells"]  # that a cell's own edge can gain
    reach: Float[np.ndarray, " cells"]  # and all on its way
    floor: Float[np.ndarray, " cells"]  # the lift if none gains


class _Builder:
    def __init__(self, effects: Effects, candidates: Candidates, first_trial: int, variables: int, eases: bool) -> None:
        self.effects = effects
        self.candidates = candidates
        self.first_trial = first_trial
        self.first_variable = effects.lift.shape[1] + first_trial
        self.variables = variables
        self.eases = eases
        trials, self.edges = effects.above.shape
        self.top = trials * self.edges
        cell_above = effects.above + self.edges * np.arange(trials)[:, None]
        self.above = np.append(np.where(effects.above == NONE, self.top, cell_above), self.top)

    def side(self, sign: int) -> _Side:
        starts = self.candidates.first[:-1]
        lift = sign * self.effects.lift[:, self.candidates.choice]
        least = np.minimum.reduceat(lift, starts, axis=1)
        gain = lift - least[:, self.candidates.edge]
        most = np.append(np.maximum.reduceat(gain, starts, axis=1), 0)
        return _Side(gain, most, _along_the_way(self.above, most), _along_the_way(self.above, np.append(least, 0)))

    def _rows(
        self, cells: np.ndarray, entries: list[tuple[np.ndarray, ...]], on_trial: np.ndarray, least: np.ndarray
    ) -> Rows:
        """A row for each cell, from its entries for candidates and from the factor of its trial's variable."""
        trial = cells // self.edges
        entries = [(row, self.candidates.choice[candidate], value) for row, candidate, value in entries]
        entries.append((np.arange(len(cells)), self.first_variable + trial, on_trial))
        row, column, value = map(np.concatenate, zip(*entries, strict=True))
        matrix = csr_array((value, (row, column)), shape=(len(cells), self.variables))
        matrix.eliminate_zeros()
        return Rows(matrix, least, self.first_trial + trial)

    def _gains(self, side: _Side, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """The entries of all that is on the way to each of these cells."""
        rows = [np.arange(len(cells))]
        passed = [cells]
        while len(rows[-1]):
            further = self.above[passed[-1]]
            rows.append(rows[-1][further != self.top])
            passed.append(further[further != self.top])
        row = np.concatenate(rows)
        cell = np.concatenate(passed)
        can_gain = side.most[cell] > ROUNDING
        trial, edge = np.divmod(cell[can_gain], self.edges)
        candidate, place = self.candidates.of(edge)
        return row[can_gain][place], candidate, PER_PU2 * side.gain[trial[place], candidate]

    def _binding(self, side: _Side, need: Float[np.ndarray, " cells"]) -> tuple[np.ndarray, np.ndarray]:
        """The cells whose need no other's implies, and their needs. That of a cell with no choice goes to one above."""
        cells = np.flatnonzero(need > ROUNDING)
        anchor = np.where((side.most > ROUNDING) | (self.above == self.top), np.arange(len(need)), self.above)
        while len(cells) and not np.array_equal(anchor[anchor], anchor):
            anchor = anchor[anchor]
        anchored = np.zeros(len(need))
        np.maximum.at(anchored, anchor[cells], need[cells])
        cells = np.flatnonzero(anchored)
        upper = anchor[self.above[cells]]
        adds_nothing = anchored[cells] <= anchored[upper]
        covers_upper = anchored[cells] - side.most[cells] >= anchored[upper]
        cells = np.setdiff1d(cells[~adds_nothing], upper[covers_upper & ~adds_nothing])
        return cells, anchored[cells]

    def band(self, side: _Side, violation: Float[np.ndarray, "trials edges"]) -> Rows:
        cells, need = self._binding(side, np.append(violation, -np.inf) - side.floor)
        if self.eases:
            need = np.minimum(need, side.reach[cells] - ROUNDING)
        return self._rows(cells, [self._gains(side, cells)], -PER_PU2 * need, np.zeros(len(cells)))

    def ratings(self, side: _Side, is_optional: Bool[np.ndarray, " edges"]) -> list[Rows]:
        """Rows that rule out the choices that are too weak, and others for those that a small lift would save."""
        candidates = self.candidates
        starts = candidates.first[:-1]

        def by_candidate(values: np.ndarray) -> np.ndarray:
            return values[:-1].reshape(-1, self.edges)[:, candidates.edge]

        need = self.effects.lacking[:, candidates.choice] - by_candidate(side.floor) - side.gain  # from the edges above
        credit = np.minimum(side.reach[self.above], MAX_CREDIT - side.floor[self.above])
        is_too_weak = need > by_candidate(credit) + ROUNDING
        if self.eases:
            least = np.minimum.reduceat(need, starts, axis=1)[:, candidates.edge]
            is_last_resort = is_too_weak & (need == least) & np.isfinite(need)
            is_too_weak &= ~is_last_resort
            need = np.where(is_last_resort, 0, need)

        is_closed = np.isfinite(self.effects.short)
        cells = np.flatnonzero(np.logical_or.reduceat(is_too_weak, starts, axis=1) | (is_optional & is_closed))
        candidate, place = candidates.of(cells % self.edges)
        is_enough = ~is_too_weak[(cells // self.edges)[place], candidate]
        strong = self._rows(cells, [(place, candidate, 1.0 * is_enough)], -np.ones(len(cells)), np.zeros(len(cells)))

        need = np.where(is_too_weak, 0, np.maximum(need, 0))
        largest = np.maximum.reduceat(need, starts, axis=1).ravel()
        cells = np.flatnonzero(largest > ROUNDING)
        candidate, place = candidates.of(cells % self.edges)
        own = (place, candidate, -PER_PU2 * need[(cells // self.edges)[place], candidate])
        slack = -PER_PU2 * largest[cells]  # which frees the row where the plan does not count on its trial
        return [strong, self._rows(cells, [self._gains(side, self.above[cells]), own], slack, slack)]


def rows_of(
    effects: Effects,
    candidates: Candidates,
    is_optional: Bool[np.ndarray, " edges"],
    first_trial: int,
    variables: int,
    eases: bool,
) -> Rows:
    """The rows of these trials. An optional edge may stay unbuilt, but for a trial that closes it.

    Far from any plan that keeps a limit, the held powers are too high. `eases` then asks no more than can be had.
    """
    builder = _Builder(effects, candidates, first_trial, variables, eases)
    rising = builder.side(1)
    bands = [builder.band(rising, effects.short), builder.band(builder.side(-1), effects.over)]
    return Rows.joined([*bands, *builder.ratings(rising, is_optional)])
