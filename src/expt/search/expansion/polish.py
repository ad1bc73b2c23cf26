"""The polish of an expansion plan: a descent, an annealing by the true price, and a round of other substations.

Where outages count, the search among secure switch positions follows.
"""

import numpy as np

from expt.clock import Clock
from expt.measures.buildout.network import Network
from expt.problems.expansion.problem import Expansion
from expt.search.buildout.chain import Candidate
from expt.search.buildout.planner import MAX_WORK, Planner
from expt.search.expansion import secure
from expt.search.parallel import CHAINS

MOVES = 3  # times those of a first annealing


def network_of(problem: Expansion, found: Candidate) -> Network:
    lines = problem.horizon.lines
    return problem.instance.whole(Network(found.option[0, :lines], found.option[0, lines:]))


def polish(problem: Expansion, network: Network, clock: Clock) -> Network:
    if problem.criteria.security:
        *_, found = secure.search(problem, polish(problem.without_outages(), network, clock), 1.0, clock)
        return found.design
    planner = Planner(problem.horizon, problem.instance.stations, np.concatenate(network)[None], 0, clock)
    planner.keep(planner.descended(planner.chains[0]))
    planner.anneal_exactly(MOVES * planner.first_moves, (1.0,))
    if problem.searches_substations and not clock.due():
        schedules = [planner.schedules.of(planner.best.option), planner.schedules.largest()]
        planner.anneal_schedules(schedules[:CHAINS], planner.first_moves)
        for _ in planner.round(0, planner.first_moves, MAX_WORK):
            if clock.due():
                break
    return network_of(problem, planner.best)
