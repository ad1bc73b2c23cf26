"""The cheapest secure plan for given switch positions.

The programme is linearised at a plan, its answer is tried, and it is linearised there again, until a plan comes up a
second time. The rows that a plan breaks are kept, so that it cannot come up again.
"""

import math

import numpy as np
from jaxtyping import Bool, Int

from expt.search.reinforcement.phases import refined
from expt.search.reinforcement.relief import LEAST_PRICE
from expt.search.security.candidates import at_least_as_strong
from expt.search.security.proposals import Proposer, Terms
from expt.search.security.rows import Rows
from expt.search.security.trials import Positions, Secured, Tester

MAX_ROUNDS = 10  # three or four are usual
PROMISE = 1.05  # a proposal is followed up to this share of the price to beat
# A cheaper plan may seem to break a limit that it keeps. So limits are eased by each of these, in pu², for one turn.
OPTIMISM = (2e-3, 8e-3, 2e-2)
OPTIMISM_WORK = 1.5e7  # after which no more are tried, in the units of `Planner.work`
MAX_TRIMMED = 60  # edges


class SecurePlanner:
    def __init__(self, tester: Tester, proposer: Proposer) -> None:
        self.tester = tester
        self.proposer = proposer
        self.planner = tester.planner
        self.choices = tester.planner.choices
        self.is_free = tester.emergencies.is_studied | self.choices.can_be_tie & self.choices.is_route

    def built_in(self, plan: Secured) -> frozenset[int]:
        """The routes that it builds, as ties or in service."""
        edges = np.append(self.choices.edge[list(plan.on_ties)], plan.intact.fed)
        return frozenset(edges[self.choices.is_route[edges]].tolist())

    def improved(
        self,
        positions: Positions,
        start: Secured,
        worth: float = math.inf,
        must_build: frozenset[int] = frozenset(),
        optimism: float = 0.0,
    ) -> Secured:
        """The best plan from this one. None above `worth` is looked for. `optimism` is for the first turn."""
        tester = self.tester
        best = start
        now = start
        is_free = self.is_free.copy()
        cuts: list[Rows] = []
        seen = set()
        for turn in range(MAX_ROUNDS):
            if self.planner.clock.due():
                break
            if not now.is_feasible:
                is_free |= tester.strained(positions, now)
            tolerates = bool(best.intact.excess and worth == math.inf and now.intact.excess <= start.intact.excess)
            terms = Terms(is_free, must_build, tolerates=tolerates)
            if not turn:
                terms = terms._replace(eases=not now.is_feasible, optimism=optimism)
            found = self.proposer.proposal(tester, positions, now, terms, cuts)
            if found is None or (best.is_feasible and (found.given_up or found.price >= best.price - 1e-9)):
                break
            if worth < math.inf and (found.given_up or found.price >= (PROMISE if turn else PROMISE**3) * worth):
                break
            key = (found.choice.tobytes(), found.built)
            if key in seen and not len(found.cuts.least):
                break
            seen.add(key)
            if turn:
                cuts.append(found.cuts)
            now = tester.tested(positions, found.choice, found.built)
            if now.beats(best):
                best = now
        return best

    def _with(self, positions: Positions, plan: Secured, edge: int, choice: int) -> Secured:
        changed = plan.intact.choice.copy()
        changed[edge] = choice
        return self.tester.tested(positions, changed, self.built_in(plan))

    def _worked(self, plan: Secured) -> Int[np.ndarray, " worked"]:
        """The edges that cost something, from the dearest."""
        chosen = np.append(plan.intact.choice[plan.intact.fed], plan.on_ties).astype(int)
        chosen = chosen[self.choices.price[chosen] > 0]
        return self.choices.edge[chosen[np.argsort(-self.choices.price[chosen], kind="stable")]]

    def trimmed(self, positions: Positions, best: Secured) -> Secured:
        """The plan less what its own power flows show that it can spare."""
        planner = self.planner
        shortlist = self.proposer.shortlist
        for edge in self._worked(best)[:MAX_TRIMMED].tolist():
            if planner.clock.due():
                break
            is_free = np.arange(len(positions.closed)) == edge
            candidates = shortlist.candidates(best.intact.choice, planner.price, is_free)
            own = candidates.choice[candidates.edge == edge]
            cheaper = own[planner.price[own] < planner.price[best.intact.choice[edge]]]
            for choice in cheaper[np.argsort(planner.price[cheaper], kind="stable")].tolist():
                trial = self._with(positions, best, edge, choice)
                if trial.beats(best):
                    best = trial
                    break
        return best

    def _floors(self, positions: Positions, plan: Secured) -> Bool[np.ndarray, " choices"]:
        """The choices that are no weaker than the plan's, on the edges whose works the outages need."""
        choices = self.choices
        present = plan.intact.choice[choices.edge]
        every = np.arange(len(present))
        is_no_weaker = np.where(
            choices.is_line[choices.edge], at_least_as_strong(choices, every, present), every == present
        )
        is_needed = np.zeros(len(positions.closed), bool)
        for edge in self._worked(plan).tolist():
            without = self._with(positions, plan, edge, self.planner.as_it_is[edge])
            is_needed[edge] = len(without.failing) > len(plan.failing)
            if not is_needed[edge]:
                plan = without
        return is_no_weaker | ~is_needed[choices.edge]

    def _replanned(self, positions: Positions, best: Secured) -> Secured:
        """The plan with the works for the planning cases chosen anew, by the search that knows how taps step."""
        planner = self.planner
        is_offered = planner.price < np.inf
        floors = self._floors(positions, best)
        least = np.minimum.reduceat(np.where(floors, planner.price, np.inf), planner.as_it_is)[best.intact.fed].sum()
        if (
            least + LEAST_PRICE > self.choices.price[best.intact.choice[best.intact.fed]].sum()
            and not best.intact.excess
        ):
            return best
        planner.offer(is_offered & floors)
        intact = refined(planner, best.intact)
        planner.offer(is_offered)
        found = self.tester.tested(positions, intact.choice, self.built_in(best))
        if found.failing:
            found = self.improved(positions, found, best.price if best.is_feasible else math.inf)
        return self.trimmed(positions, found) if found.beats(best) else best

    def finished(self, positions: Positions, start: Secured) -> Secured:
        """The plan after every means of making it cheaper on these switch positions."""
        enough = self.planner.work + OPTIMISM_WORK
        best = self.improved(positions, start)
        for optimism in OPTIMISM:
            if best.is_feasible and self.planner.work < enough:
                best = self.improved(positions, best, optimism=optimism)
        return self._replanned(positions, self.trimmed(positions, best))
