"""One chain of the search: a plan for all stages, and the ways to improve it for a given schedule of substations."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.clock import Clock
from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import Horizon
from expt.powerflow.model import UNLIMITED, RadialModel, Tree, spanning_tree, tree_of
from expt.search import jit
from expt.search.annealing import Cooling
from expt.search.buildout import band_kernels, exact_kernels, pricing_kernels, rough_kernels
from expt.search.buildout.schedules import Schedule
from expt.search.buildout.workspace import AS_NEEDED, FREE, empty_workspace

STEPS = 40  # of an annealing, each at one temperature
MOVES_A_CALL = 100_000  # at constant currents. This and the next bound the time between looks at the clock
WORK_A_CALL = 3e6
MAX_KEPT_TREES = 8  # most annealings start from one of the same few

# At constant currents. Temperatures are in mean costs of a line.
LAST_TEMPERATURE = 0.02  # hardly a move that costs more is still taken
OVERLOAD_RISE = 30  # the last price of an overload over the first: early on, the search may cross overloaded plans
MIN_SPELLS = 160  # in an annealing
SPELL_MOVES = 6  # for each bus, at most: the power flow between two spells then takes a small share of the time
MULTIPLIER_STEP = 0.5
LOSS_COOLING = 300

# By the true price.
PENALTY_RISE = 1.4  # after each temperature that ends beyond a limit, so that the annealing ends within them
LIMITS_FIRST = 1e6  # the weight of penalties in a descent: no saving pays for a violation
UNPINNING = 0.03  # of the moves
MAX_EXACT_WORK = 3e8  # of a descent or an annealing: a move solves its substation, which may have 100,000 buses

# Of choosing conductors for the band.
MAX_SHIFTS = 1000  # in which the range of voltages is taken
MAX_CELLS = 8_000_000  # of that table, which is 64 MB
MARGINS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)  # steps, tried in turn, since thinner conductors raise the losses upstream


class Heat(NamedTuple):
    """Initial temperature and overload penalty of an annealing, as multiples of the mean cost of a line."""

    temperature: float
    overload_price: float  # of the current of a mean bus


class Candidate(NamedTuple):
    penalty: float
    cost: float
    closed: Bool[np.ndarray, "stages edges"]
    pinned: Int[np.ndarray, "edges stages"]
    option: Int[np.ndarray, "stages edges"]  # UNUSED where not in service
    loss_weight: float

    def beats(self, other: "Candidate") -> bool:
        return (self.penalty, self.cost + 1e-9 * abs(self.cost)) < (other.penalty, other.cost)


def _spanning_tree(model: RadialModel, preferred: bytes) -> tuple[Bool[np.ndarray, " edges"], Tree]:
    """The closed edges and their tree. The edges come as the bytes of an array, which a cache can hash."""
    closed = spanning_tree(model, np.frombuffer(preferred, int))
    return closed, tree_of(model, closed)


class Chain:
    def __init__(self, horizon: Horizon, clock: Clock, random: jit.Stream) -> None:
        self.horizon = horizon
        self.clock = clock
        self.random = random
        self.moves = 0
        self.space = empty_workspace(horizon)
        self.layout = self.space.layout
        self.state = self.space.state
        self.has_conductors = bool((horizon.counts[: horizon.lines] > 1).any())
        self.cheapest_usd = horizon.first_usd.min(axis=1)
        self._spanning = lru_cache(MAX_KEPT_TREES)(partial(_spanning_tree, horizon.model))
        self.task = exact_kernels.empty_task(self.layout)
        r = horizon.model.r[2 * horizon.model.first_option[:-1]]
        self._for_losses = r, self.layout, self.space.loading, self.space.move, self.state
        self._for_band = horizon, self.space.catalogue, self.space.trial, self.space.duty
        with clock.compiling():
            jit.prepare(pricing_kernels.totals, self.space.scores, 0.0, 0.0)
            jit.prepare(exact_kernels.carry_out, self.space, self.task, random)

    def prepare_for_losses(self) -> None:
        with self.clock.compiling():
            jit.prepare(rough_kernels.anneal_losses, *self._for_losses, 0, 0.0, self.random)

    def prepare_for_costs(self) -> None:
        """Apart from the rest, as a search of losses alone may never need it."""
        space = self.space
        random = self.random
        with self.clock.compiling():
            jit.prepare(rough_kernels.anneal_costs, space, np.zeros(1), np.zeros(1), 0, 0.0, random)
            if self.has_conductors:
                table = band_kernels.empty_table(1, 1, 1)
                jit.prepare(band_kernels.pin_within_band, *self._for_band, table, self.layout.pinned, 0, 0.0, 0.0)

    @property
    def work(self) -> int:
        return int(self.state["work"])

    def _span(self, stage: int, liked: Bool[np.ndarray, " edges"]) -> bool:
        """Lay a stage's tree, of the `liked` edges where it can. Returns whether the schedule can feed its loads."""
        horizon = self.horizon
        layout = self.layout
        model = horizon.model
        lines = horizon.lines
        allowed = layout.allowed[stage]
        barred = horizon.barred[stage]
        stays_closed = horizon.forced | np.append(np.zeros(lines, bool), (allowed >= 0) | barred)
        at_shut_site = np.isin(model.ends[:lines], model.ends[lines:, 1][barred & (allowed == UNUSED)]).any(axis=1)
        is_shut = np.append(at_shut_site, allowed == UNUSED)
        is_station = np.arange(len(is_shut)) >= lines
        preferred = np.lexsort([self.cheapest_usd, ~liked, is_shut & is_station, is_shut, ~stays_closed])
        closed, tree = self._spanning(preferred[horizon.usable[preferred]].tobytes())
        layout.closed[stage] = closed
        layout.parent[stage, tree.bus] = tree.bus[tree.parent]
        layout.edge[stage, tree.bus] = tree.arc // 2
        layout.is_held[stage] = stays_closed | (is_shut & ~closed)
        spare = np.flatnonzero(horizon.usable & ~closed & ~is_shut)
        layout.spares[stage] = len(spare)
        layout.spare[stage, : len(spare)] = spare
        layout.spare_place[stage, spare] = np.arange(len(spare))
        if not (closed & is_shut & ~stays_closed).any():
            return bool(closed[stays_closed].all())
        fed = tree_of(model, closed & ~is_shut).bus
        return bool(closed[stays_closed].all() and horizon.wanted[stage, fed].sum() == horizon.wanted[stage].sum())

    def start(
        self, liked: np.ndarray, schedule: Schedule | None, loss_weight: float = 1.0, pinned: np.ndarray | int = FREE
    ) -> bool:
        """Start from the trees nearest to these edges. Returns whether the schedule can feed every load.

        Without a schedule, which only a single stage can do without, substations follow their load.
        """
        self.layout.allowed[:] = AS_NEEDED if schedule is None else np.transpose(schedule)
        self.layout.pinned[:] = pinned
        self.space.loading.own_voltage_price[:] = 0
        self.state["penalty_weight"] = 1.0
        self.state["loss_weight"] = loss_weight
        self.state["holds_stations"] = True
        feeds_all = [self._span(stage, own) for stage, own in enumerate(liked)]
        self.reprice()
        return all(feeds_all)

    def _tell(self, kind: int, end: int, **more: float) -> None:
        """Begin a task by the true price."""
        told = {"kind": kind, "end": end, "place": 0, "step": 0, "enough": math.inf, "record": -math.inf}
        for name, value in (told | more).items():
            self.task.told[name] = value

    def _carry_out(self, max_work: float) -> int:
        """The task in hand, until it is done or the work or the time is spent. Returns how many moves were made."""
        told = self.task.told
        enough = self.work + max_work
        made = 0
        while told["place"] < told["end"] and self.work <= enough and not self.clock.due():
            told["enough"] = min(enough, self.work + WORK_A_CALL)
            made += exact_kernels.carry_out(self.space, self.task, self.random)
        return made

    def reprice(self) -> None:
        """Price the whole layout, with its pins. That leaves all of it in the trial."""
        self._tell(exact_kernels.PRICING, 1)
        exact_kernels.carry_out(self.space, self.task, self.random)

    def cost_and_penalty(self) -> tuple[float, float]:
        return pricing_kernels.totals(self.space.scores, self.horizon.budget_usd, self.horizon.penalty_per_usd)

    def candidate(self) -> Candidate:
        layout = self.layout
        cost, penalty = self.cost_and_penalty()
        in_service = self.space.loading.wanted_beyond[: len(layout.ends)] > 0
        option = np.where(in_service, layout.option, UNUSED).T
        return Candidate(
            penalty, cost, layout.closed.copy(), layout.pinned.copy(), option, float(self.state["loss_weight"])
        )

    def released(self) -> Candidate:
        """The plan with its substations no larger and no earlier than it needs, if that is better."""
        held = self.candidate()
        if (self.layout.allowed == AS_NEEDED).all():
            return held
        self.state["holds_stations"] = False
        self.reprice()
        free = self.candidate()
        self.state["holds_stations"] = True
        return held if held.beats(free) else free

    def mean_line_cost(self) -> float:
        """Building and losses, of a line in service: the scale of a move."""
        lines = self.horizon.lines
        scores = self.space.scores
        in_service = self.space.loading.wanted_beyond[:lines] > 0
        used = np.flatnonzero(in_service.any(axis=1))
        built = self.horizon.first_usd[used, self.layout.option[used, in_service[used].argmax(axis=1)]].sum()
        return max(float(built + scores.losses.sum()) / max(len(used), 1), 1e-12)

    # At constant currents.

    def anneal_roughly(self, moves: int, heat: Heat) -> None:
        horizon = self.horizon
        space = self.space
        scale = self.mean_line_cost()
        bus_current = max(float(np.abs(horizon.model.drawn).mean(axis=1).max()), 1e-12)
        buses = horizon.model.root + 1
        spells = max(MIN_SPELLS, moves // (SPELL_MOVES * buses))
        each = moves // spells + 1
        step = MULTIPLIER_STEP * scale * math.sqrt(MIN_SPELLS / spells)
        done = np.linspace(0, 1, spells)
        temperatures = Cooling(scale * heat.temperature, heat.temperature / LAST_TEMPERATURE).at(done)
        prices = scale / bus_current * heat.overload_price * OVERLOAD_RISE**done
        spells_a_call = max(MOVES_A_CALL // max(each, self.layout.parent.size), 1)
        self.layout.pinned[:] = FREE
        for call in self.clock.stages(math.ceil(spells / spells_a_call)):
            some = slice(call * spells_a_call, (call + 1) * spells_a_call)
            rough_kernels.anneal_costs(space, temperatures[some], prices[some], each, step, self.random)
            self.moves += each * len(prices[some])
        self.reprice()

    def anneal_losses(self, moves: int, temperature: float) -> None:
        """Anneal the switching for the least loss, from a temperature in mean costs of a line."""
        cooling = Cooling(temperature * self.mean_line_cost() / self.horizon.loss_usd.sum(), LOSS_COOLING)
        for _, now in cooling.steps(self.clock, STEPS):
            for some in self.clock.portions(moves // STEPS, MOVES_A_CALL):
                rough_kernels.anneal_losses(*self._for_losses, some, now, self.random)
                self.reprice()
                self.moves += some

    # By the true price.

    def _until_no_gain(self, kind: int, places: int) -> None:
        enough = self.work + MAX_EXACT_WORK
        made = 1
        while made:
            least_gain = 1e-10 * max(abs(self.cost_and_penalty()[0]), 1e-9)  # more than rounding can give
            self._tell(kind, places, stage=0, least_gain=least_gain)
            made = self._carry_out(enough - self.work)

    def _pin_for_band(self, stage: int, margin: float) -> bool:
        """Pin conductors in each feeder of that stage in which the band binds. Returns whether there is one."""
        loss_weight = float(self.state["loss_weight"])
        found = False
        for number, feeder in enumerate(self.space.trial.feeders):
            if feeder["stage"] != stage or not feeder["is_solved"] or self.clock.due():
                continue
            nodes = feeder["end"] - feeder["top"]
            shifts = 2 * min(MAX_SHIFTS, MAX_CELLS // (2 * nodes)) + 1
            table = band_kernels.empty_table(nodes, self.horizon.change_usd.shape[2], shifts)
            if band_kernels.pin_within_band(*self._for_band, table, self.layout.pinned, number, loss_weight, margin):
                self.state["work"] += nodes * shifts // 8
                found = True
        return found

    def fit_band(self) -> None:
        """Where the band binds, replace the conductors that were chosen greedily by the cheapest that keep it."""
        self.reprice()
        best = self.candidate()
        for stage in reversed(range(len(self.layout.spares))):
            for margin in MARGINS:
                if not self._pin_for_band(stage, margin):
                    break
                asked = self.layout.pinned[: self.horizon.lines].copy()
                self.reprice()
                if (fitted := self.candidate()).beats(best):
                    best = fitted
                if margin and np.array_equal(asked, fitted.pinned[: self.horizon.lines]):  # nothing needed lifting
                    break
            self.layout.pinned[:] = best.pinned
            self.reprice()

    def exchange_branches(self) -> None:
        self._until_no_gain(exact_kernels.DESCENT, int(self.layout.spares[0]))

    def reconductor(self) -> None:
        self._until_no_gain(exact_kernels.RECONDUCTORING, self.horizon.lines)

    def descend(self) -> Candidate:
        """The best plan near the layout as it is, with its conductors.

        With several stages every move needs a power flow of the whole plan, so only the conductors are fitted.
        """
        self.state["penalty_weight"] = LIMITS_FIRST
        is_staged = len(self.layout.spares) > 1
        if not is_staged:
            self.exchange_branches()
        if self.has_conductors:
            self.fit_band()
        if self.has_conductors and not is_staged:
            self.reconductor()
        return self.candidate()

    def anneal_exactly(self, moves: int, max_work: float, temperature: float, ratio: float) -> None:
        """Anneal by the true price, from a temperature in mean costs of a line, to the best feasible plan met."""
        best = self.task
        best.closed[:] = self.layout.closed
        best.pinned[:] = self.layout.pinned
        self.state["penalty_weight"] = 1.0
        cost, penalty = self.cost_and_penalty()
        record = math.inf if penalty else cost
        unpinning = UNPINNING if self.has_conductors else 0.0
        for _, now in Cooling(temperature * self.mean_line_cost(), ratio).steps(self.clock, STEPS):
            self._tell(exact_kernels.ANNEALING, moves // STEPS, temperature=now, unpinning=unpinning, record=record)
            self._carry_out(max_work / STEPS)
            self.moves += int(self.task.told["place"])
            record = float(self.task.told["record"])
            if self.cost_and_penalty()[1]:
                self.state["penalty_weight"] *= PENALTY_RISE
        if record < math.inf:
            self.layout.pinned[:] = best.pinned
            for stage, closed in enumerate(best.closed):
                self._span(stage, closed)
            self.reprice()

    @property
    def has_budget(self) -> bool:
        return self.horizon.budget_usd < UNLIMITED
