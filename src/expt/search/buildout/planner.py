"""A race between schedules of substations, in rounds that grow longer.

To close a substation takes many exchanges that each cost more, so each schedule that could win gets a short annealing
of its own at constant currents, and the leading ones get longer ones. A plan that promises is finished by the true
price. Where only losses count and no limit binds, a round anneals those alone. The search stops when its work is spent,
or after log2(open lines) rounds without gain: more open lines make a rougher landscape.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from jaxtyping import Int

from expt.clock import Clock
from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import Horizon
from expt.measures.buildout.substations import Stations
from expt.search import jit
from expt.search.buildout.chain import MAX_EXACT_WORK, Candidate, Chain, Heat
from expt.search.buildout.schedules import Schedule, Schedules
from expt.search.buildout.workspace import FREE
from expt.search.parallel import CHAINS, in_parallel

# The length of an annealing.
FIRST_MOVES = 500  # for each open line and stage
GROWTH = 1.4  # from round to round: easy cases end early, and hard ones cool slowly
MAX_GROWTH = 4.0  # in all
MIN_GROWTH = 0.3  # when little work is left: a shorter round would find nothing
EXACT_MOVES = 0.25  # times as many by the true price, where a move may take a power flow
UNTRIED_MOVES = 2.0  # and at constant currents, where it is cheap
LEADING_MOVES = 3.0
LOSS_MOVES = 8
FINISH_SHARE = 0.3  # of the work of an annealing at constant currents, for one by the true price after it
MAX_FINISH_MOVES = 10**7

# First temperatures, in mean costs of a line. No one suits every network, so chains and rounds take them in turn.
LOSS_TEMPERATURES = (4.0, 1.0)
EXACT_TEMPERATURES = ((1.0, 4.0), (0.1, 1.0))
EXACT_COOLING = 300
FINISH_TEMPERATURE = 0.1
FINISH_COOLING = 20
HEATS = (Heat(10, 8), Heat(2, 1), Heat(40, 4), Heat(1, 30), Heat(5, 2))
FRESH_HEATS = (Heat(100, 100), Heat(300, 30))  # hot enough to forget the plan that they start from

# The schedules.
UNTRIED_SHARE = 0.1  # of all the work, in a round, so that the leading schedules get their turn
MAX_UNTRIED = 100  # in a round
LEADING = 4  # one short annealing ranks a schedule only roughly
WITHIN = 0.03  # of the best cost, over the round's number: a schedule that did worse is left behind
MAX_RETRIES = 12  # of a tight schedule, in each chain: few annealings of it end within the limits
RETRY_WORK = 1.5e7
PROMISING = 1.01  # times the best score: a plan that is worse is not worth finishing
PENALTY_SHARE = 0.1  # in that score: a small overload is mostly mended for less than its penalty
LINES_SAVED = 0.97  # no substations are expected to bring lines and losses below this share of the least seen

# Stopping.
MIN_GAIN = 1e-5  # of the cost: a round that gains less has stalled
MAX_WORK = 6.8e8  # in each chain, for one stage: some fifteen seconds
MAX_LOSS_WORK = 1.3e9  # where only losses count, as such networks are the largest


class Planner:
    """The best plan so far, and the ways to look for a better one."""

    def __init__(
        self, horizon: Horizon, stations: Stations, start: Int[np.ndarray, "stages edges"], seed: int, clock: Clock
    ) -> None:
        """Start from the trees nearest to the plan in which each edge has this option, or is UNUSED."""
        self.clock = clock
        self.chains = [Chain(horizon, clock, jit.stream(seed, number)) for number in range(CHAINS)]
        self.schedules = Schedules(horizon, stations)
        self.rng = np.random.default_rng(seed)
        self.is_staged = len(horizon.discount) > 1
        self.tried = 0
        self.retried: set[Schedule] = set()
        self.best_score = np.inf
        self.least_network_usd = np.inf

        chain = self.chains[0]
        builds = chain.has_conductors or chain.cheapest_usd[horizon.usable].any() or not stations.exists.all()
        self.only_losses = bool(horizon.loss_usd.any() and not builds and not self.is_staged)
        if self.only_losses:
            chain.prepare_for_losses()
        else:
            chain.prepare_for_costs()
        if not self.is_staged:
            chain.start(start != UNUSED, None)
        elif not chain.start(start != UNUSED, self.schedules.of(start)):
            chain.start(start != UNUSED, self.schedules.largest())
        self.first_moves = FIRST_MOVES * int(chain.layout.spares.sum())
        self.best = chain.descend() if self.only_losses else chain.released()

    @property
    def work(self) -> int:
        return max(chain.work for chain in self.chains)

    @property
    def moves(self) -> int:
        return sum(chain.moves for chain in self.chains)

    def keep(self, found: Candidate) -> None:
        if found.beats(self.best):
            self.best = found
        if not found.penalty:
            network_usd = found.cost - self.schedules.usd(self.schedules.of(found.option))
            self.least_network_usd = min(self.least_network_usd, network_usd)

    def _restart(self, chain: Chain, plan: Candidate, keeps_pins: bool = False) -> None:
        """Put a chain at a plan. It keeps the plan's substations in several stages; in one, they follow their load."""
        schedule = self.schedules.of(plan.option) if self.is_staged else None
        chain.start(plan.closed, schedule, plan.loss_weight, plan.pinned if keeps_pins else FREE)

    def descended(self, chain: Chain) -> Candidate:
        """The local optimum from the chain's layout. Under a budget, the cheapest conductors are tried too."""
        closed = chain.layout.closed.copy()
        schedule = tuple(map(tuple, chain.layout.allowed.T.tolist()))
        chain.descend()
        found = chain.released()
        if chain.has_budget:
            chain.start(closed, schedule, 1.0 - found.loss_weight)
            chain.descend()
            if (other := chain.released()).beats(found):
                found = other
        return found

    def annealed_briefly(self, chain: Chain, work: float) -> Candidate:
        """The plan after annealing by the true price, so cool that it is nearly a descent."""
        chain.anneal_exactly(MAX_FINISH_MOVES, FINISH_SHARE * work, FINISH_TEMPERATURE, FINISH_COOLING)
        chain.fit_band()
        return chain.released()

    def _finished(self, chain: Chain, work: float) -> Candidate:
        """The chain's plan by the true price, after so much work at constant currents."""
        found = self.descended(chain)
        if not self.is_staged:
            return found
        annealed = self.annealed_briefly(chain, work)
        return annealed if annealed.beats(found) else found

    def anneal_schedules(self, schedules: list[Schedule], moves: int) -> None:
        def run(number: int, schedule: Schedule) -> tuple[float, Candidate | None]:
            chain = self.chains[number]
            best = self.best
            if not chain.start(best.closed, schedule, best.loss_weight):
                return np.inf, None
            work_before = chain.work
            chain.anneal_roughly(moves, HEATS[(self.tried + number) % len(HEATS)])
            cost, penalty = chain.cost_and_penalty()
            score = cost + PENALTY_SHARE * penalty
            promises = penalty < 2 * best.penalty if best.penalty else score < PROMISING * self.best_score
            return score, self._finished(chain, chain.work - work_before) if promises else None

        for schedule, (score, found) in zip(schedules, in_parallel(run, schedules), strict=True):
            self.schedules.note(schedule, score)
            if found:
                self.keep(found)
                if not found.penalty:
                    self.best_score = min(self.best_score, max(score, found.cost))
        self.tried += len(schedules)

    def untried(self) -> list[Schedule]:
        """One for each chain, of those that could still give a cheaper plan."""
        max_usd = (
            np.inf if self.best.penalty else self.best.cost - LINES_SAVED * min(self.least_network_usd, self.best.cost)
        )
        return list(islice(self.schedules.untried(self.schedules.of(self.best.option), max_usd, self.rng), CHAINS))

    def is_tight(self, schedule: Schedule) -> bool:
        """Whether it would give a better plan than the best, if it could be kept within the limits."""
        is_the_best = schedule == self.schedules.of(self.best.option)
        if self.best.penalty:
            return is_the_best
        return not is_the_best and self.schedules.scores[schedule] < self.best.cost

    def retry(self, schedule: Schedule, moves: int) -> None:
        def run(number: int, heat: Heat) -> Candidate:
            chain = self.chains[number]
            enough = chain.work + RETRY_WORK
            least = None
            for _ in range(MAX_RETRIES):
                chain.start(self.best.closed, schedule, self.best.loss_weight)
                chain.anneal_roughly(moves, heat)
                rough = chain.candidate()
                if least is None or rough.beats(least):
                    least = rough
                if not least.penalty or chain.work > enough or self.clock.due():
                    break
            assert least
            chain.start(least.closed, schedule, least.loss_weight)
            return self.descended(chain)

        self.retried.add(schedule)
        for found in in_parallel(run, FRESH_HEATS):
            self.keep(found)

    def anneal_exactly(self, moves: int, temperatures: tuple[float, ...], max_work: float = MAX_EXACT_WORK) -> None:
        """Anneal by the true price, which alone knows of budgets, high voltages and the snapshots beside the peak."""

        def run(number: int, temperature: float) -> Candidate:
            chain = self.chains[number]
            self._restart(chain, self.best, self.is_staged)
            chain.anneal_exactly(moves, max_work, temperature, EXACT_COOLING)
            return self.descended(chain)

        self.chains[0].prepare_for_costs()
        for found in in_parallel(run, temperatures):
            self.keep(found)

    def anneal_losses(self, moves: int) -> bool:
        """Returns whether that will do: it knows of no limit."""

        def run(number: int, temperature: float) -> Candidate | None:
            chain = self.chains[number]
            self._restart(chain, self.best)
            chain.anneal_losses(moves, temperature)
            if chain.cost_and_penalty()[1]:
                return None
            self._restart(chain, chain.candidate())
            return chain.descend()

        within_limits = [found for found in in_parallel(run, LOSS_TEMPERATURES) if found]
        for found in within_limits:
            self.keep(found)
        return bool(within_limits)

    def round(self, number: int, moves: int, max_work: float) -> Iterator[None]:
        """Pauses after each step."""
        if self.only_losses and self.anneal_losses(LOSS_MOVES * moves):
            yield
            return
        self.chains[0].prepare_for_costs()
        if not self.is_staged:
            self.anneal_exactly(int(EXACT_MOVES * moves), EXACT_TEMPERATURES[number % len(EXACT_TEMPERATURES)])
            yield
        short = int(UNTRIED_MOVES * self.first_moves)
        enough = self.work + UNTRIED_SHARE * max_work
        for _ in range(MAX_UNTRIED // CHAINS):
            if self.work > enough or not (untried := self.untried()):
                break
            self.anneal_schedules(untried, short)
            yield
        for schedule in self.schedules.leading(LEADING, np.inf):
            if schedule not in self.retried and self.is_tight(schedule):
                self.retry(schedule, short)
                yield
        least = np.inf if self.best.penalty else min(self.schedules.scores.values(), default=0)
        leading = (self.schedules.leading(LEADING, least * (1 + WITHIN / (number + 1))) * LEADING)[:LEADING]
        for first in range(0, len(leading), CHAINS):
            self.anneal_schedules(leading[first : first + CHAINS], int(LEADING_MOVES * moves))
            yield

    def search(self, effort: float, share: float = 1.0) -> Iterator[None]:
        """Pauses after each step. It may spend this `share` of the work."""
        full_work = MAX_LOSS_WORK if self.only_losses else MAX_WORK / np.sqrt(len(self.best.closed))
        max_work = effort * share * full_work
        moves = self.first_moves
        if not self.only_losses:
            self.anneal_schedules([self.schedules.largest()] * CHAINS, moves)
            yield
        # A round of losses alone is one annealing a chain, and so says less.
        patience = effort * np.log2(max(self.chains[0].layout.spares.max(), 2)) * (2 if self.only_losses else 1)
        stalled = 0
        number = 0
        while stalled < patience:
            before = self.best
            work_before = self.work
            for _ in self.round(number, moves, max_work):
                yield
                if self.clock.due() or self.work > max_work:
                    return
            gained = self.best.beats(before) and (before.penalty or self.best.cost < before.cost * (1 - MIN_GAIN))
            stalled = 0 if gained else stalled + 1
            number += 1
            affordable = max((max_work - self.work) / max(self.work - work_before, 1), MIN_GROWTH)
            moves = int(min(moves * min(GROWTH, affordable), effort * MAX_GROWTH * self.first_moves))
