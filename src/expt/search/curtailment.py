"""The caps that lose the least energy, for works that are given and that suffice under the lowest caps.

A linear programme raises the caps in a few steps of the year, by how much each plant's power moves each limit. Its caps
are assessed in every step, and the steps that fail join the few.
"""

from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from expt.clock import Clock
from expt.measures.curtailment import Plants, rounded
from expt.measures.works.sites import Measures
from expt.networks.grid import KVA
from expt.operation.batched import Flows, batched_flow
from expt.operation.exact import Topology
from expt.operation.snapshots import Drawn
from expt.operation.year.study import YearStudy
from expt.problems.grid_problem import GridProblem

# The shares of the energy that may be lost, between which the loss counts as linear in the cap. From the lowest cap.
BREAKS = np.linspace(1, 0, 17)[:, None] ** 2
MAX_ROUNDS = 16  # of the whole year
MAX_ADDED = 12  # steps in a round
MAX_PROGRAMMES = 8  # in a round
FIRST_MARGIN = 1e-6  # in pu, or as a share of a limit on loading
PATIENT_ROUNDS = 8  # after so many, the margin grows by MARGIN_GROWTH in each
MARGIN_GROWTH = 5
COLLAPSE = 1e3  # the excess of every limit in a state with no solution
WEAK = 0.05  # of the strongest plant's effect on a limit: one with less is capped only if the others do not suffice


class _Rows(NamedTuple):
    """The limits of one step that the plants together could violate."""

    limit: Int[np.ndarray, " rows"]
    per_kw: Float[np.ndarray, "rows plants"]  # how each one's excess rises with each plant's power


class _Steps:
    """The planned grid in a few steps, under any caps."""

    def __init__(self, year: YearStudy, plants: Plants, lowest_kw: Float[np.ndarray, " plants"]) -> None:
        """`year` is the study with no caps of the plan's."""
        own = year.grid.generators
        generators = plants.generators
        self.year = year
        self.plants = plants
        self.lowest_kw = lowest_kw
        self.bus = own.bus[generators]
        follows = own.q_profile[generators] == own.p_profile[generators]
        self.kvar_per_kw = follows * own.power_pu[generators].imag / own.power_pu[generators].real
        self.uncapped = Drawn(year.criteria.snapshots)
        self.flow = batched_flow(Topology(year.grid), year.criteria, year.solved[0], year.profiles.steps)
        self.steps: list[int] = []
        self.available_kw = np.zeros((len(generators), 0))  # by plant and step
        self.rows: list[_Rows] = []

    def _drawn(self, steps: list[int], held_back_kw: Float[np.ndarray, "plants steps"]) -> np.ndarray:
        drawn = self.uncapped.at(np.array(steps))
        np.add.at(drawn[0], self.bus, held_back_kw / KVA)
        np.add.at(drawn[1], self.bus, held_back_kw * self.kvar_per_kw[:, None] / KVA)
        return drawn

    def _excess(self, flows: Flows) -> Float[np.ndarray, "limits states"]:
        return np.minimum(self.year.screened.excess_in(flows), COLLAPSE)

    def add(self, step: int) -> None:
        """Each plant in turn goes from its lowest cap to all that it has, with the taps held."""
        plants = self.plants
        factors = self.year.profiles.factors[step, self.year.grid.generators.p_profile[plants.generators]]
        available_kw = np.minimum(factors * plants.full_kw, plants.given_cap_kw)
        range_kw = np.maximum(available_kw - self.lowest_kw, 0)
        varying = np.flatnonzero(range_kw > 0)
        lowest = self.flow.solve(self._drawn([step], range_kw[:, None]))
        excess = self._excess(lowest)
        per_kw = np.zeros((len(excess), len(varying)))
        for first in range(0, len(varying), self.flow.tile):
            some = varying[first : first + self.flow.tile]
            held_back_kw = np.tile(range_kw[:, None], len(some))
            held_back_kw[some, np.arange(len(some))] = 0
            flows = self.flow.solve(self._drawn([step] * len(some), held_back_kw), np.tile(lowest.settings, len(some)))
            per_kw[:, first : first + len(some)] = (self._excess(flows) - excess) / range_kw[some]
        highest = self._excess(self.flow.solve(self._drawn([step], 0 * range_kw[:, None])))
        could_rise = 2 * np.maximum(per_kw, 0) @ range_kw[varying]
        limits = np.flatnonzero((excess[:, 0] + could_rise > 0) | (highest[:, 0] > 0))
        rows = _Rows(limits, np.zeros((len(limits), len(range_kw))))
        rows.per_kw[:, varying] = per_kw[limits]
        self.steps.append(step)
        self.available_kw = np.column_stack([self.available_kw, available_kw])
        self.rows.append(rows)

    def excess(self, cap_kw: Float[np.ndarray, " plants"]) -> Float[np.ndarray, " rows"]:
        held_back_kw = np.maximum(self.available_kw - cap_kw[:, None], 0)
        excess = self._excess(self.flow.solve(self._drawn(self.steps, held_back_kw)))
        return np.concatenate([excess[rows.limit, number] for number, rows in enumerate(self.rows)])

    def slopes(self, cap_kw: Float[np.ndarray, " plants"]) -> Float[np.ndarray, "rows plants"]:
        """By each cap. A plant that is below its cap in a step counts there with all that it has."""
        binds = self.available_kw > cap_kw[:, None]
        return np.vstack([rows.per_kw * binds[:, number] for number, rows in enumerate(self.rows)])

    def strong(self) -> Bool[np.ndarray, " plants"]:
        """The plants that bear on a limit which is violated with no caps."""
        per_kw = np.vstack([rows.per_kw for rows in self.rows])[self.excess(self.plants.peak_kw) > 0]
        return (per_kw > WEAK * per_kw.max(axis=1, keepdims=True, initial=0)).any(axis=0)


def _cheapest(
    gain: Float[np.ndarray, "pieces plants"], width_kw: np.ndarray, slopes: np.ndarray, room: np.ndarray
) -> Float[np.ndarray, " plants"] | None:
    """How far to raise each cap, piece by piece, for the most gain within the room of each row."""
    scale = np.maximum(np.abs(slopes) @ width_kw.sum(axis=0), 1e-12)
    matrix = csr_array(np.hstack([slopes * own for own in width_kw]) / scale[:, None])
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(gain.size, np.zeros(gain.size), np.ones(gain.size))
    highs.changeColsCost(gain.size, np.arange(gain.size, dtype=np.int32), -gain.ravel() / max(gain.mean(), 1e-12))
    lower = np.full(len(room), -np.inf)
    highs.addRows(len(room), lower, room / scale, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return (np.reshape(highs.getSolution().col_value, gain.shape) * width_kw).sum(axis=0)


def _highest(steps: _Steps, lowest_kw: Float[np.ndarray, " plants"], margin: float) -> np.ndarray | None:
    """The best caps from these upwards that keep the limits in the few steps, if there are any."""
    plants = steps.plants
    at_lowest = steps.excess(lowest_kw)
    if at_lowest.max(initial=0) > FIRST_MARGIN:
        return None
    breaks_kw = np.maximum(plants.caps_at(plants.share * BREAKS), lowest_kw)
    breaks_kw[0] = lowest_kw
    lost_kwh = plants.yields(breaks_kw).lost_kwh
    allowed = np.maximum(at_lowest, -margin)
    best = lowest_kw
    least_kwh = lost_kwh[0].sum()
    cap_kw = lowest_kw
    excess = at_lowest
    for _ in range(MAX_PROGRAMMES):
        slopes = steps.slopes(cap_kw)
        room = allowed - excess + slopes @ (cap_kw - lowest_kw)
        raised_kw = _cheapest(-np.diff(lost_kwh, axis=0), np.diff(breaks_kw, axis=0), slopes, room)
        if raised_kw is None:
            raised_kw = (cap_kw - lowest_kw) / 2
        before = cap_kw
        cap_kw = np.minimum(lowest_kw + raised_kw, plants.peak_kw)
        is_free = cap_kw > plants.peak_kw * (1 - 1e-7)
        cap_kw = np.where(is_free, plants.peak_kw, np.maximum(rounded(cap_kw, is_upwards=False), lowest_kw))
        excess = steps.excess(cap_kw)
        lost = plants.yields(cap_kw).lost_kwh.sum()
        if (excess <= np.maximum(at_lowest, 0)).all() and lost < least_kwh:
            best = cap_kw
            least_kwh = lost
        if np.array_equal(cap_kw, before):
            break
    return best


def with_highest_caps(problem: GridProblem[Measures], plants: Plants, design: Measures, clock: Clock) -> Measures:
    """The plan with its caps raised as far as its works allow. One that fails comes back as it is."""
    if not design.caps or not problem.assessment(design).passes_intact:
        return design
    free = replace(design, caps={})
    found = problem.assessment(free)
    if found.passes_intact or found.year is None:
        return free
    steps = _Steps(found.year, plants, np.minimum(plants.cap_kw(design.caps), plants.peak_kw))
    for turn in range(MAX_ROUNDS):
        if clock.due():
            break
        for step in [step for step in found.failing if step not in steps.steps][:MAX_ADDED]:
            steps.add(step)
        margin = FIRST_MARGIN * MARGIN_GROWTH ** max(turn - PATIENT_ROUNDS, 0)
        cap_kw = _highest(steps, np.where(steps.strong(), steps.lowest_kw, plants.peak_kw), margin)
        if cap_kw is None:
            cap_kw = _highest(steps, steps.lowest_kw, margin)
        if cap_kw is None:
            break
        trial = replace(design, caps=plants.as_caps(cap_kw))
        found = problem.assessment(trial)
        if found.passes_intact:
            return trial
    return design
