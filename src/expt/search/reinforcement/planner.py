"""The cheapest measures for given switch positions.

The dynamic programme chooses all measures at once, with the powers of the last power flow. Its plan is solved, and the
programme runs again with that plan's powers, until a plan comes up a second time. If that one breaks a limit, the limit
is tightened by as much and it goes on. Where no measures keep the limits, they are eased until some do.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.clock import Clock
from expt.measures.works.choices import Choices
from expt.measures.works.sites import Measures
from expt.powerflow.model import RadialModel, Tree
from expt.search import jit, radial
from expt.search.reinforcement import flow_kernels, label_kernels

# Labels at a node.
COARSE = 12  # for a first plan
MEDIUM = 48  # to plan in full
ANY_PRICE = 1e300  # as a ceiling: under one that is finite, the limits are not eased
MAX_ROUNDS = 16  # two or three are usual
FREE_ROUNDS = 2  # before limits are tightened: until then the powers are too far from the plan's
# The programme may count on a voltage at the very edge of a tap's deadband. If the true one is beyond it, the tap takes
# a step and limits break by more than TAP_JUMP. Then it is the deadband that is narrowed. All are in pu².
TAP_JUMP = 8e-3
FIRST_NARROWING = 1e-3
MAX_NARROWING = 6e-3
FIRST_SLACK = 2e-4  # by which limits are eased where no measures keep them, in pu²
SLACK_GROWTH = 3
MAX_EASINGS = 12
CALL_WORK = 100  # of the Python around a kernel, in the units in which the programme counts its work
LABELS_A_NODE = 60  # on average, for which there is room
MIN_ROOM = 200_000  # labels
MAX_NEEDS = 60_000_000  # figures of all labels: 0.5 GB


class Solved(NamedTuple):
    """A plan, with its true price and violations."""

    excess: float  # the sum of its violations
    price: float
    choices: Choices
    closed: Bool[np.ndarray, " edges"]
    choice: Int[np.ndarray, " edges"]
    fed: Int[np.ndarray, " fed"]  # the edges of its tree
    row: Int[np.ndarray, "cases fed"]  # the tap position of each

    def beats(self, other: "Solved") -> bool:
        """Whether it has clearly smaller violations than the other, or else a lower price."""
        if max(self.excess, other.excess) > 1.01 * min(self.excess, other.excess):
            return self.excess < other.excess
        return self.price < other.price - 1e-9

    def measures(self) -> Measures:
        return self.choices.measures(self.closed, self.choice[self.fed], self.row)


class Planner:
    """The power flow and the dynamic programme on one set of choices, with their workspaces."""

    def __init__(self, choices: Choices, clock: Clock, model: RadialModel | None = None) -> None:
        """`model` may be that of the choices in some of their snapshots."""
        self.choices = choices
        self.model = choices.model if model is None else model
        self.price = choices.price  # inf for a choice that is not on offer
        self.clock = clock
        self.work = 0
        self.evaluations = 0
        self.as_it_is = self.model.first_option[:-1]
        cases, buses = self.model.drawn.shape
        labels = min(max(LABELS_A_NODE * buses, MIN_ROOM), MAX_NEEDS // (2 * cases))
        self.plan = flow_kernels.Operation(
            choice=jit.zeros(buses),
            row=jit.zeros(cases, buses),
            flows=radial.empty_flow(cases, buses),
            short=np.zeros((cases, buses)),
            over=np.zeros((cases, buses)),
            tree=radial.empty_tree(buses, buses),
            worst_short=np.zeros(buses),
            worst_over=np.zeros(buses),
            impedance=np.zeros(buses, complex),
        )
        sides = 2 * cases + bool(len(self.model.least_impedance))
        self.space = label_kernels.empty_workspace(choices.price, buses, cases, max(labels, 8 * buses), sides)
        with clock.compiling():
            state = self.model, choices.tree(choices.closed), self.plan
            jit.prepare(flow_kernels.operate, *state)
            jit.prepare(label_kernels.bound_voltages, *state, self.space)
            jit.prepare(label_kernels.cheapest, *state, self.space, 0, 0.0)

    def solve(self, closed: np.ndarray, nodes: Tree, choice: np.ndarray) -> Solved:
        """The true price of these choices, whose powers the programme then holds."""
        count = len(nodes.bus)
        fed = nodes.arc[1:] // 2
        self.plan.choice[1:count] = choice[fed]
        excess = flow_kernels.operate(self.model, nodes, self.plan)
        self.work += CALL_WORK + len(self.model.drawn) * count + len(closed) // 50
        self.evaluations += 1
        price = self.price[choice[fed]].sum() + self.choices.switching_price(closed)
        return Solved(excess, float(price), self.choices, closed, choice, fed, self.plan.row[:, 1:count].copy())

    def choose(self, now: Solved, nodes: Tree, labels: int, ceiling: float = math.inf) -> tuple[float, np.ndarray]:
        """The cheapest choices at the powers of `now`, and their price; inf if that would be above `ceiling`."""
        space = self.space
        count = len(nodes.bus)
        switching = self.choices.switching_price(now.closed)
        space.slack[:] = 0
        for _ in range(MAX_EASINGS):
            label_kernels.bound_voltages(self.model, nodes, self.plan, space)
            price, work = label_kernels.cheapest(self.model, nodes, self.plan, space, labels, ceiling - switching)
            self.work += CALL_WORK + work + len(self.model.drawn) * count
            if price < math.inf or ceiling < math.inf or self.clock.due():
                break
            space.slack[space.failed] = np.maximum(SLACK_GROWTH * space.slack[space.failed], FIRST_SLACK)
        choice = now.choice.copy()
        choice[now.fed] = self.plan.choice[1:count]
        return price + switching, choice

    def offer(self, is_offered: Bool[np.ndarray, " choices"]) -> None:
        """From now on, plan with only these choices."""
        self.price = np.where(is_offered, self.choices.price, np.inf)
        self.space = self.space._replace(price=self.price)

    @contextmanager
    def working_on(self, model: RadialModel) -> Iterator[None]:
        """Plan on another model of the same choices."""
        whole = self.model
        self.model = model
        try:
            yield
        finally:
            self.model = whole

    @contextmanager
    def at_prices(self, price: Float[np.ndarray, " choices"]) -> Iterator[None]:
        """Choose by these prices, which are inf for what is not on offer."""
        before = self.space.price
        self.space = self.space._replace(price=price)
        try:
            yield
        finally:
            self.space = self.space._replace(price=before)

    def taps_pinned(self, plan: Solved, steps: int) -> AbstractContextManager[None]:
        """Offer each fixed tap only so many steps from the plan's, which leaves far fewer voltages to allow for."""
        choices = self.choices
        wanted = (choices.fixed_position[plan.choice] + steps)[choices.edge]
        offered = (np.isnan(choices.fixed_position) | (choices.fixed_position == wanted)) & (self.space.price < np.inf)
        has_an_offer = np.logical_or.reduceat(offered, self.as_it_is)  # by edge
        offered |= ~has_an_offer[choices.edge]
        return self.at_prices(np.where(offered | np.isnan(wanted), self.space.price, np.inf))

    def _tighten(self, now: Solved, nodes: Tree, turn: int, is_repeated: bool) -> None:
        """Make the programme ask more where the plan that was last solved has violations."""
        count = len(nodes.bus)
        violations = np.maximum(np.vstack([self.plan.short[:, :count], self.plan.over[:, :count]]).T, 0)
        tap_has_jumped = self.choices.is_on_load[now.choice[now.fed]].any() and violations.max() > TAP_JUMP
        if turn and tap_has_jumped and self.space.narrowing < MAX_NARROWING:
            self.space = self.space._replace(narrowing=max(2 * self.space.narrowing, FIRST_NARROWING))
        elif is_repeated or turn >= FREE_ROUNDS:
            margin = self.space.margin
            margin[nodes.bus] += np.minimum(violations, margin[nodes.bus] + TAP_JUMP / 4)

    def cheapest_plan(
        self, closed: np.ndarray, choice: np.ndarray, labels: int, optimism: float = 0.0, worth: float = math.inf
    ) -> Solved:
        """The best plan for these closed edges, starting from the powers with these choices.

        In the first round, the limits are eased by `optimism`.
        """
        nodes = self.choices.tree(closed)
        return self.improved(self.solve(closed, nodes, choice), nodes, labels, optimism, worth)

    def improved(self, now: Solved, nodes: Tree, labels: int, optimism: float = 0.0, worth: float = math.inf) -> Solved:
        """The best plan on the tree of the one that was last solved. None above `worth` is looked for."""
        margin = self.space.margin
        closed = now.closed
        choice = now.choice
        best = now
        seen = {choice.tobytes()}
        margin[:] = -optimism
        for turn in range(MAX_ROUNDS):
            if self.clock.due():
                break
            ceiling = min(math.inf if best.excess else best.price * (1 + 1e-9) + 1e-9, worth)
            price, choice = self.choose(now, nodes, labels, ceiling)
            if price == math.inf and (self.clock.due() or ceiling < math.inf):
                break
            now = self.solve(closed, nodes, choice)
            margin[:] = np.maximum(margin, 0)
            if now.beats(best):
                best = now
            is_repeated = choice.tobytes() in seen
            seen.add(choice.tobytes())
            both_are_feasible = not best.excess and not now.excess
            if both_are_feasible and (is_repeated or now is not best):
                break
            self._tighten(now, nodes, turn, is_repeated)
        self.space = self.space._replace(narrowing=0.0)
        margin[:] = 0
        return best
