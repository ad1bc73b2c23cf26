"""One lane of the search: it anneals the trees of all stages for a given schedule of substations."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.networks.disjoint import DisjointSet
from expt.problems.expansion.model import UNUSED
from expt.problems.stages.problem import Stages
from expt.search import jit
from expt.search.stages import annealing_kernels as kernels
from expt.search.stages import layout as layouts
from expt.search.stages.layout import FREE
from expt.search.stages.schedules import Schedule
from expt.watch import Watch

TEMPERATURES = 50  # in an annealing
SPELLS = 6  # at each, at least
SPELL_MOVES = 3  # for each bus, at most: the power flow between two spells then takes a small share of the time
MOST_WORK_A_CALL = 3e5  # in moves × buses: bounds the time between looks at the clock

# In mean costs of a line.
LAST_TEMPERATURE = 0.02
EXACT_TEMPERATURES = (0.1, 0.005)
TOLL_STEP = 0.5
SLACK = 1.0  # by which a move may seem too dear at constant currents, and still be priced truly
SURCHARGE = 0.1  # on any plan that breaks a limit, however slightly
OVERLOAD_RISE = 30  # the last price of an overload over the first: early on, the search may cross overloaded plans


class Heat(NamedTuple):
    """How an annealing starts, in mean costs of a line."""

    temperature: float
    overload_price: float  # of the current of a mean bus


class Candidate(NamedTuple):
    option: Int[np.ndarray, "stages edges"]  # UNUSED where not in service
    cost: float
    penalty: float

    @property
    def rank(self) -> tuple[bool, float]:
        return self.penalty > 0, self.cost + self.penalty


class Lane:
    def __init__(self, problem: Stages, watch: Watch, random: jit.Stream) -> None:
        horizon, ladders = problem.horizon, problem.ladders
        self.horizon, self.watch, self.random, self.moves = horizon, watch, random, 0
        self.layout, self.kept, self.best = (layouts.empty_layout(horizon) for _ in range(3))
        self.burden, quick = layouts.empty_burden(horizon), layouts.shortcuts(ladders)
        rooms = layouts.empty_sequences(ladders), layouts.empty_move(horizon), layouts.empty_sweeps(horizon)
        self.bench = kernels.Bench(horizon, ladders, quick, self.layout, self.burden, *rooms)
        self.first_usd = ladders.change_usd[np.arange(len(ladders.first)), ladders.first, quick.cheapest]
        self.bus_current = max(float(np.abs(horizon.drawn).mean(axis=1).max()), 1e-12)
        # What a line costs to build, with the losses of a feeder that takes the square root of the loads.
        usable = np.flatnonzero(horizon.usable[: horizon.lines])
        losses = ladders.loss_usd.sum() * ladders.r[usable, 0] * self.bus_current**2 * horizon.drawn.shape[1] ** 0.5
        self.scale = float((self.first_usd[usable] + losses).sum() / max(len(usable), 1)) or 1.0
        self.price = self.scale / self.bus_current * OVERLOAD_RISE
        with watch.compiling():
            jit.prepare(kernels.anneal_roughly, self.bench, 0, 0, 0.0, 0.0, 0.0, random)
            jit.prepare(kernels.anneal_exactly, self.bench, self.kept, self.best, self._scores(), 0, 0.0, 0.0, random)

    @property
    def work(self) -> int:
        return int(self.bench.move.work[0])

    def _scores(self) -> jit.Record:
        unknown = dict.fromkeys(["cost", "penalty", "best_cost", "best_penalty"], np.inf)
        return jit.record(**unknown, slack=SLACK * self.scale, surcharge=SURCHARGE * self.scale)

    def _span(self, stage: int, allowed: np.ndarray, liked: Bool[np.ndarray, " edges"]) -> bool:
        """Lay a tree, of the `liked` edges where it can. Returns whether the schedule allows one."""
        horizon, layout, lines, root = self.horizon, self.layout, self.horizon.lines, self.horizon.drawn.shape[1] - 1
        held = np.append(horizon.forced[:lines], (allowed != UNUSED) | horizon.barred[stage])
        shut = horizon.ends[lines:, 1][allowed == UNUSED]
        last = np.append(
            np.isin(horizon.ends[:lines], shut[horizon.barred[stage][allowed == UNUSED]]).any(axis=1),
            2 * (allowed == UNUSED),
        )
        joined, around, spare = DisjointSet(), [[] for _ in range(root + 1)], []  # type: ignore[var-annotated]
        order = np.lexsort([self.first_usd, ~liked, last, ~held])
        order = order[horizon.usable[order]]
        for edge, (one, other) in zip(order.tolist(), horizon.ends[order].tolist(), strict=True):
            if joined.merge(one, other):
                around[one].append((other, edge))
                around[other].append((one, edge))
            else:
                spare.append(edge)
        layout.spare[stage], layout.edge[stage, root], reached, is_fed = spare, -1, [root], {root: True}
        for bus in reached:
            for other, edge in around[bus]:
                if other not in is_fed:
                    layout.parent[stage, other], layout.edge[stage, other] = bus, edge
                    is_fed[other] = is_fed[bus] and (edge < lines or allowed[edge - lines] != UNUSED)
                    reached.append(other)
        return not held[spare].any() and all(is_fed[bus] for bus in np.flatnonzero(horizon.wanted[stage]).tolist())

    def start(self, schedule: Schedule, option: Int[np.ndarray, "stages edges"]) -> bool:
        """From the trees nearest to a plan. Returns whether the schedule can feed every load."""
        self.burden.allowed[:], self.burden.own_toll[:] = np.transpose(schedule), 0
        self.layout.option[:], self.layout.pinned[:] = np.maximum(option.T, 0), FREE
        return all(self._span(stage, allowed, option[stage] >= 0) for stage, allowed in enumerate(self.burden.allowed))

    def anneal_roughly(self, moves: int, heat: Heat) -> None:
        buses = self.horizon.drawn.shape[1]
        spells = max(SPELLS, moves // (TEMPERATURES * SPELL_MOVES * buses))
        each, step = moves // (TEMPERATURES * spells) + 1, TOLL_STEP * self.scale * (SPELLS / spells) ** 0.5
        for number in self.watch.stages(TEMPERATURES):
            done = number / (TEMPERATURES - 1)
            temperature = self.scale * heat.temperature * (LAST_TEMPERATURE / heat.temperature) ** done
            self.price = self.scale / self.bus_current * heat.overload_price * OVERLOAD_RISE**done
            for some in self.watch.portions(spells, int(MOST_WORK_A_CALL / (10 * buses))):
                kernels.anneal_roughly(self.bench, some, each, temperature, self.price, step, self.random)
                self.moves += some * each

    def anneal_exactly(self, moves: int) -> Candidate:
        """The best that it meets from the layout as it is, which is priced whatever the time."""
        scores, (first, last) = self._scores(), EXACT_TEMPERATURES
        for kept, table in zip(self.kept, self.layout, strict=True):
            kept[:] = table

        def run(moves: int, temperature: float) -> None:
            kernels.anneal_exactly(
                self.bench, self.kept, self.best, scores, moves, temperature, self.price, self.random
            )
            self.moves += moves

        run(1, 0.0)
        steps = min(moves, TEMPERATURES)
        for number in self.watch.stages(steps):
            for some in self.watch.portions(moves // steps, int(MOST_WORK_A_CALL / (3 * self.layout.parent.size))):
                run(some, self.scale * first * (last / first) ** (number / steps))
        return Candidate(self.best.option.T.copy(), float(scores["best_cost"]), float(scores["best_penalty"]))
