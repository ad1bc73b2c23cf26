"""The least loss among the switch positions that keep a network secure: a best-first search by branch exchanges.

Only positions that lose less than the best secure ones are of use. The search walks among those, from today's and from
the ones of least loss, and goes on from whichever are nearest to being secure. So it descends while it can, and then
repairs a step that went too far. An obstacle on which much has been spent gives way to the others.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from expt.clock import Clock
from expt.measures.buildout.network import Network
from expt.networks.topology import grow
from expt.problems.expansion.problem import Expansion
from expt.search import Found
from expt.search.expansion.positions import Exchanges, Judge, Opened

MAX_WORK = 1.2e7  # some ten seconds
USUAL_BUSES = 200  # a larger network gets more, by the root of its size
REPORTS = 10  # of the best plan, in that time
TRIES = 30  # on one obstacle, after which it counts as e times as severe
MISJUDGED = 0.2  # of an estimated change of loss: the true one may be lower by so much
SAME_LOSS = 1e-9  # relative
SECURE = "\0"  # in place of an obstacle's name


class Visited(NamedTuple):
    """Positions, and how many of their exchanges have been tried. The first three fields put them in order."""

    severity: float
    loss_kw: float
    number: int
    opened: Opened
    exchanges: Exchanges
    tried: int = 0


class _Search:
    def __init__(self, problem: Expansion) -> None:
        self.judge = Judge(problem)
        self.seen: set[Opened] = set()
        self.waiting: dict[str, list[Visited]] = defaultdict(list)  # a heap for each obstacle
        self.tries: Counter[str] = Counter()
        self.best: Visited | None = None

    @property
    def to_beat_kw(self) -> float:
        return self.best.loss_kw * (1 - SAME_LOSS) if self.best and not self.best.severity else math.inf

    def visit(self, opened: Opened, is_a_start: bool = False) -> None:
        self.seen.add(opened)
        grid, own = self.judge.priced(opened)
        state = own.states[0]
        loss_kw = float(np.nan_to_num(state.flow.loss_kw, nan=np.finfo(float).max))
        if loss_kw >= self.to_beat_kw and not is_a_start:
            return
        obstacle = self.judge.obstacle(grid, own, is_thorough=is_a_start)
        severity = max(round(obstacle.severity, 6), 1e-6) if obstacle else 0.0
        exchanges = self.judge.exchanges(opened, state, obstacle)
        found = Visited(severity, loss_kw, len(self.seen), opened, exchanges)
        heapq.heappush(self.waiting[obstacle.name if obstacle else SECURE], found)
        self.best = min(self.best or found, found)

    def _urgency(self, name: str) -> float:
        return -math.inf if name == SECURE else math.log(self.waiting[name][0].severity) + self.tries[name] / TRIES

    def step(self) -> None:
        """Try the next exchange from the most promising positions, or drop those if they have none left."""
        name = min(self.waiting, key=self._urgency)
        heap = self.waiting[name]
        start = heapq.heappop(heap)
        closed, opened, change_kw = start.exchanges
        for place in range(start.tried, len(closed)):
            if start.loss_kw + change_kw[place] - MISJUDGED * abs(change_kw[place]) >= self.to_beat_kw:
                break
            positions = start.opened ^ {int(closed[place]), int(opened[place])}
            if positions not in self.seen:
                heapq.heappush(heap, start._replace(tried=place + 1))
                self.tries[name] += 1
                self.visit(positions)
                break
        if not heap:
            del self.waiting[name]


def _is_a_tree(problem: Expansion, network: Network) -> bool:
    grid = problem.planned(network)
    forest = grow(grid, grid.lines.closed, grid.sources)
    return not forest.spare and bool((forest.source >= 0)[problem.instance.missed].all())


def search(problem: Expansion, least: Network, effort: float, clock: Clock) -> Iterator[Found]:
    """Ever better plans. `least` is that of least loss, without regard to outages."""
    own = _Search(problem)
    judge = own.judge
    for start in (problem.standing(), least):
        if _is_a_tree(problem, start) and judge.opened(start) not in own.seen:
            own.visit(judge.opened(start), is_a_start=True)
    max_work = MAX_WORK * math.sqrt(max(len(problem.grid.buses) / USUAL_BUSES, 1))
    best = None
    network = least
    for report in range(1, math.ceil(effort * REPORTS) + 1):
        while own.waiting and judge.work < min(report / REPORTS, effort) * max_work and not clock.due():
            own.step()
        if own.best and own.best is not best:
            best = own.best
            network = judge.network(best.opened)
        yield Found(network, len(own.seen))
        if clock.due() or not own.waiting:
            return
