"""Hosting capacity in every step of a year.

Each bus is bisected in a few steps. What it can take there is then tried in all, and a step that fails joins the few.
A limit that is violated in some step may be as far beyond in any, and by the tolerance more.
"""

from contextlib import suppress

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.clock import Clock
from expt.networks.grid import KVA
from expt.operation.batched import batched_flow
from expt.operation.criteria import LOW, SLACK, VOLTAGES
from expt.operation.exact import Topology
from expt.operation.hosting import MAX_KW, SIGNS, OutOfTime, Probe, Tolerance, batched_probe, bisect, blank, limit_name
from expt.operation.screening import in_blocks
from expt.operation.snapshots import Drawn
from expt.operation.violations import excess_of
from expt.operation.year.study import YearStudy

MAX_STEPS_ADDED = 50  # for one bus. Two or three are many


def _eased(year: YearStudy, tolerance: Tolerance) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The limits by kind, and which of them all are eased."""
    screened = year.screened
    limits = {}
    for kind, own in screened.limits.items():
        more = tolerance.voltage_pu if kind in VOLTAGES else tolerance.loading_percent
        eased = screened.extremes[kind].value + (-more if kind == LOW else more)
        limits[kind] = np.where(screened.excess(kind) > SLACK, eased, own)
    return limits, np.concatenate([screened.excess(kind) > SLACK for kind in limits])


class _Year:
    """The grid in every step, with its on-load taps where they are today."""

    def __init__(self, year: YearStudy, tolerance: Tolerance, clock: Clock) -> None:
        self.year = year
        self.clock = clock
        self.steps = year.profiles.steps
        self.drawn = Drawn(year.criteria.snapshots)
        self.limits, self.is_eased = _eased(year, tolerance)
        states = self.steps * len(year.grid.buses)
        self.flow = batched_flow(Topology(year.grid), year.criteria, year.solved[0], states)
        self.settings = np.hstack(list(in_blocks(self._settings, self.steps, self.flow.tile)))

    def _settings(self, steps: Int[np.ndarray, " steps"]) -> np.ndarray:
        return self.flow.of_tile(self.drawn.at(steps)).settings.astype(np.int32)

    def probe(self, step: int) -> Probe:
        drawn = self.drawn.at(np.array([step]))
        held = self.settings[:, [step]]
        return batched_probe(self.year.grid, self.flow, drawn, held, self.limits, self.is_eased, self.clock)

    def worst_step(self, bus: int, kw: float) -> int | None:
        """That in which feeding in so much violates a limit most, if it does in any."""

        def worst_of(steps: np.ndarray) -> tuple[float, int]:
            drawn = self.drawn.at(steps)
            drawn[0, bus] -= kw / KVA
            flows = self.flow.of_tile(drawn, self.settings[:, steps])
            is_within = not np.isnan(flows.loss_kw).any()
            for kind, values in flows.by_kind().items():
                worst = values.min(axis=1) if kind == LOW else values.max(axis=1)
                is_within &= not (excess_of(kind, worst, self.limits[kind]) > SLACK).any()
            if is_within:
                return 0.0, 0
            excess = flows.excess(self.limits).max(axis=0)
            return excess.max(), int(steps[excess.argmax()])

        if self.clock.due():
            raise OutOfTime
        excess, step = max(in_blocks(worst_of, self.steps, self.flow.tile), key=lambda pair: pair[0])
        return step if excess > SLACK else None


class _Capacities:
    """What each of some buses can take of one kind, in the steps that have been tried."""

    def __init__(self, every: _Year, buses: Int[np.ndarray, " buses"], sign: int) -> None:
        self.every = every
        self.buses = buses
        self.sign = sign
        self.kw: Float[np.ndarray, " buses"] = np.full(len(buses), MAX_KW)
        self.limited_by = np.full(len(buses), "", object)

    def meet(self, step: int, first: int = 0) -> None:
        """Lower the capacities, from the bus at `first` on, to what they are in that step."""
        rows = first + np.flatnonzero(self.kw[first:] > 0)
        if not len(rows):
            return
        year = self.every.year
        short, kw, limits = bisect(self.every.probe(step), self.buses[rows], self.sign, self.kw[rows])
        self.kw[rows[short]] = kw
        name = year.criteria.snapshots.names[step]
        self.limited_by[rows[short]] = [f"{limit_name(year.grid, each)}, in {name}" for each in limits]

    def confirm(self, row: int) -> bool:
        """Make that of one bus hold in every step. Returns whether it does."""
        for _ in range(MAX_STEPS_ADDED):
            if self.kw[row] == 0:
                return True
            step = self.every.worst_step(self.buses[row], self.sign * self.kw[row])
            if step is None:
                return True
            self.meet(step, row)
        return False


def hosting(year: YearStudy, clock: Clock, tolerance: Tolerance) -> pd.DataFrame:
    """The hosting capacity of each fed bus of the file's own. Every step must have a solution."""
    table = blank(year.solved[0])
    buses = table.index.to_numpy()
    with suppress(OutOfTime):
        with clock.compiling():
            every = _Year(year, tolerance, clock)
        kinds = {kind: _Capacities(every, buses, sign) for kind, sign in SIGNS.items()}
        for capacities in kinds.values():
            for step in year.screened.telling:
                capacities.meet(step)
        for row, bus in enumerate(buses):
            for kind, capacities in kinds.items():
                if capacities.confirm(row):
                    table.loc[bus, f"{kind}_kw"] = capacities.kw[row] if capacities.kw[row] < MAX_KW else np.nan
                    table.loc[bus, f"{kind}_limited_by"] = capacities.limited_by[row]
            clock.progress((row + 1) / len(buses), np.nan)
    return table
