"""The cheapest measures for given switch positions.

The dynamic programme chooses all measures at once, with the powers of the last power flow. Its plan is solved, and the
programme runs again with that plan's powers, until a plan comes up a second time. If that one breaks a limit, the limit
is tightened by as much and it goes on. Where no measures keep the limits, they are eased until some do.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.clock import Clock
from expt.measures.works.choices import Choices
from expt.measures.works.sites import Measures
from expt.powerflow.model import Tree
from expt.search import jit, radial
from expt.search.reinforcement import flow_kernels, label_kernels

MAX_ROUNDS = 16  # two or three are usual
FREE_ROUNDS = 2  # before limits are tightened: until then the powers are too far from the plan's
# The programme may count on a voltage at the very edge of a tap's deadband. If the true one is beyond it, the tap takes
# a step and limits break by more than TAP_JUMP. Then it is the deadband that is narrowed. All are in pu².
TAP_JUMP, FIRST_NARROWING, MAX_NARROWING = 8e-3, 1e-3, 6e-3
FIRST_SLACK, SLACK_GROWTH, MAX_EASINGS = 2e-4, 3, 12
CALL_EFFORT = 1000  # of the Python around a power flow, in the units in which the programme counts its work
LABELS_A_NODE = 60  # on average, for which there is room
MIN_ROOM = 200_000  # labels
MAX_NEEDS = 60_000_000  # figures of all labels: 0.5 GB


class Solved(NamedTuple):
    excess: float  # how far the limits are broken
    price: float
    choices: Choices
    closed: Bool[np.ndarray, " edges"]
    choice: Int[np.ndarray, " edges"]
    fed: Int[np.ndarray, " fed"]  # edges
    row: Int[np.ndarray, "cases fed"]

    def beats(self, other: "Solved") -> bool:
        """By breaking clearly less, or else by its price."""
        if max(self.excess, other.excess) > 1.01 * min(self.excess, other.excess):
            return self.excess < other.excess
        return self.price < other.price - 1e-9

    def measures(self) -> Measures:
        return self.choices.measures(self.closed, self.choice[self.fed], self.row)


class Planner:
    def __init__(self, choices: Choices, clock: Clock) -> None:
        self.choices = choices
        self.model = model = choices.model
        self.clock = clock
        self.effort = 0
        self.evaluations = 0
        self.as_it_is = model.first_option[:-1]
        cases, buses = model.drawn.shape
        room = max(min(max(LABELS_A_NODE * buses, MIN_ROOM), MAX_NEEDS // (2 * cases)), 8 * buses)
        self.plan = flow_kernels.Operation(
            choice=jit.zeros(buses),
            row=jit.zeros(cases, buses),
            flows=radial.empty_flow(cases, buses),
            short=np.zeros((cases, buses)),
            over=np.zeros((cases, buses)),
            tree=radial.empty_tree(buses, buses),
            worst=np.zeros((2, buses)),
        )
        labels = label_kernels.Labels(
            price=np.empty(room),
            need=np.empty((room, 2 * cases)),
            first=np.empty(room, int),
            second=np.empty(room, int),
            node=np.empty(room, int),
            choice=np.empty(room, int),
        )
        self.work = label_kernels.Programme(
            price=choices.price,
            narrowing=0.0,
            labels=labels,
            own=jit.zeros(buses, 2),
            margin=np.zeros((buses, 2 * cases)),
            slack=np.zeros(buses),
            eased=np.zeros((buses, cases)),
            least=np.zeros((buses, 2)),
            failed=np.zeros(buses, bool),
            through=np.zeros((3, cases)),
            pending=jit.zeros(2 * buses + 2),
        )
        with clock.compiling():
            state = model, choices.tree(choices.closed), self.plan
            jit.prepare(flow_kernels.operate, *state)
            jit.prepare(label_kernels.bound_voltages, *state, self.work)
            jit.prepare(label_kernels.cheapest, *state, self.work, 0, 0.0)

    def solve(self, closed: np.ndarray, nodes: Tree, choice: np.ndarray) -> Solved:
        """The true price of these choices, whose powers the programme then holds."""
        count, fed = len(nodes.bus), nodes.arc[1:] // 2
        self.plan.choice[1:count] = choice[fed]
        excess = flow_kernels.operate(self.model, nodes, self.plan)
        self.effort, self.evaluations = self.effort + CALL_EFFORT + 10 * count, self.evaluations + 1
        price = self.choices.price[choice[fed]].sum() + self.choices.switching_price(closed)
        return Solved(excess, float(price), self.choices, closed, choice, fed, self.plan.row[:, 1:count].copy())

    def choose(self, now: Solved, nodes: Tree, labels: int, ceiling: float = math.inf) -> tuple[float, np.ndarray]:
        """The cheapest choices at the powers of `now`, and their price; inf if that would be above `ceiling`."""
        work, count, switching = self.work, len(nodes.bus), self.choices.switching_price(now.closed)
        work.slack[:] = 0
        for _ in range(MAX_EASINGS):
            label_kernels.bound_voltages(self.model, nodes, self.plan, work)
            price, effort = label_kernels.cheapest(self.model, nodes, self.plan, work, labels, ceiling - switching)
            self.effort += effort + 5 * count
            if price < math.inf or ceiling < math.inf or self.clock.due():
                break
            work.slack[work.failed] = np.maximum(SLACK_GROWTH * work.slack[work.failed], FIRST_SLACK)
        choice = now.choice.copy()
        choice[now.fed] = self.plan.choice[1:count]
        return price + switching, choice

    @contextmanager
    def taps_pinned(self, plan: Solved, steps: int) -> Iterator[None]:
        """Offer each fixed tap only so many steps from the plan's, which leaves far fewer voltages to allow for."""
        choices = self.choices
        wanted = (choices.fixed_position[plan.choice] + steps)[choices.edge]
        offered = np.isnan(choices.fixed_position) | (choices.fixed_position == wanted)
        offered |= ~np.logical_or.reduceat(offered, self.as_it_is)[choices.edge]
        self.work = self.work._replace(price=np.where(offered | np.isnan(wanted), choices.price, np.inf))
        try:
            yield
        finally:
            self.work = self.work._replace(price=choices.price)

    def settle(self, closed: np.ndarray, choice: np.ndarray, labels: int, optimism: float = 0.0) -> Solved:
        """The best plan for these closed edges, from the powers with these choices and, at first, limits eased."""
        nodes, margin = self.choices.tree(closed), self.work.margin
        best = now = self.solve(closed, nodes, choice)
        seen = {choice.tobytes()}
        count = len(nodes.bus)
        margin[:] = -optimism
        for turn in range(MAX_ROUNDS):
            ceiling = math.inf if best.excess else best.price * (1 + 1e-9) + 1e-9
            price, choice = (math.inf, choice) if self.clock.due() else self.choose(now, nodes, labels, ceiling)
            if price == math.inf and (self.clock.due() or not best.excess):
                break
            now, margin[:] = self.solve(closed, nodes, choice), np.maximum(margin, 0)
            best, repeated = now if now.beats(best) else best, choice.tobytes() in seen
            seen.add(choice.tobytes())
            if not (best.excess or now.excess) and (repeated or now is not best):
                break
            broken = np.maximum(np.vstack([self.plan.short[:, :count], self.plan.over[:, :count]]).T, 0)
            has_on_load_tap = self.choices.is_on_load[choice[now.fed]].any()
            if turn and has_on_load_tap and broken.max() > TAP_JUMP and self.work.narrowing < MAX_NARROWING:
                self.work = self.work._replace(narrowing=max(2 * self.work.narrowing, FIRST_NARROWING))
            elif repeated or turn >= FREE_ROUNDS:
                margin[nodes.bus] += np.minimum(broken, margin[nodes.bus] + TAP_JUMP / 4)
        self.work = self.work._replace(narrowing=0.0)
        margin[:] = 0
        return best
