"""One linearised programme: the cheapest choices that keep the planning cases, and restore each outage by some way."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array, vstack

from expt.clock import Clock
from expt.networks.trees import NONE
from expt.search.security.candidates import Shortlist
from expt.search.security.programme import Programme, Solver
from expt.search.security.rows import Candidates, Rows, rows_of
from expt.search.security.trials import Positions, Secured, Tester

CALL_WORK = 20_000  # of making a programme, in the units of `Planner.work`
VIOLATED = 1e-7  # a row by more than this


class Proposal(NamedTuple):
    choice: Int[np.ndarray, " edges"]
    built: frozenset[int]  # the routes that are built as ties
    given_up: int  # outages
    price: float
    cuts: Rows  # the rows that the plan at which it was linearised breaks, in trials that it needs


class Terms(NamedTuple):
    is_free: Bool[np.ndarray, " edges"]  # whose choice may change
    must_build: frozenset[int] = frozenset()  # routes, as ties
    eases: bool = False  # as in `rows_of`
    tolerates: bool = False  # a limit that the plan breaks in a planning case may stay as it is
    is_rough: bool = False
    optimism: float = 0.0  # by which the voltages after an outage are taken to be higher, in pu²


class _Row(NamedTuple):
    plus: list[int]
    minus: list[int]
    least: float
    most: float = np.inf


def _matrix(rows: list[_Row], variables: int) -> csr_array:
    columns = [column for row in rows for column in row.plus + row.minus]
    values = [value for row in rows for value in [1.0] * len(row.plus) + [-1.0] * len(row.minus)]
    starts = np.cumsum([0] + [len(row.plus) + len(row.minus) for row in rows])
    return csr_array((np.array(values, float), np.array(columns, int), starts), shape=(len(rows), variables))


class _Draft:
    """Its variables are the choices, then the trials, and then one for each outage, which gives that up."""

    def __init__(self, tester: Tester, positions: Positions, candidates: Candidates) -> None:
        self.positions = positions
        self.candidates = candidates
        self.choices = tester.planner.choices
        self.has_several = tester.emergencies.weakened != NONE
        self.first_trial = len(self.choices.price)
        self.first_outage = self.first_trial + len(positions.trials.snapshot)
        self.variables = self.first_outage + len(positions.restorations.is_required)
        self.is_optional = np.zeros(len(positions.closed), bool)
        self.is_optional[positions.ties] = self.choices.is_route[positions.ties]

    def of_edge(self, edge: int) -> Int[np.ndarray, " own"]:
        return self.candidates.choice[self.candidates.first[edge] : self.candidates.first[edge + 1]]

    def outage_rows(self, is_bound: Bool[np.ndarray, " trials"], is_tree: np.ndarray) -> tuple[list[_Row], list[int]]:
        """The rows that ask for some way for each outage, and the trials that are needed for those.

        An outage needs none if one of its ways is bound by no row.
        """
        positions = self.positions
        ways = positions.restorations.ways
        trials_of = defaultdict(list)
        for trial, way in enumerate(ways, positions.first_way):
            if is_tree[trial]:
                trials_of[way.outage].append(trial)
        rows = []
        needed = []
        for variable, (edge, is_required) in enumerate(positions.restorations.is_required.items(), self.first_outage):
            own = self.of_edge(edge)
            several = own[self.has_several[own]].tolist()
            trials = trials_of[edge]
            by_ties = [trial for trial in trials if not ways[trial - positions.first_way].is_weakened]
            if any(not is_bound[trial] and not (several and trial in by_ties) for trial in trials):
                continue
            needed += trials
            some_way = [variable, *(self.first_trial + trial for trial in trials)]
            if several:
                rows.append(_Row([*(self.first_trial + trial for trial in by_ties), *several], [], 0, 1))
            if is_required:
                rows.append(_Row(some_way, [], 1))
                continue
            routes = {tie for trial in by_ties for tie in ways[trial - positions.first_way].closed[:1]}
            rows += [_Row(some_way, giving, 0) for giving in [several, *(self.of_edge(tie).tolist() for tie in routes)]]
        return rows, needed

    def edge_rows(self, edges: Int[np.ndarray, " some"], must_build: frozenset[int]) -> list[_Row]:
        return [
            _Row(self.of_edge(edge).tolist(), [], int(edge in must_build or not self.is_optional[edge]), 1)
            for edge in edges.tolist()
        ]


class Proposer:
    def __init__(self, shortlist: Shortlist, clock: Clock) -> None:
        self.shortlist = shortlist
        self.solver = Solver(clock)

    def _solved(
        self, draft: _Draft, rows: Rows, more: list[_Row], price: np.ndarray, terms: Terms
    ) -> np.ndarray | None:
        """The variables that are 1. Those of the planning cases are so from the start."""
        choices = draft.choices
        is_certain = np.zeros(draft.variables, bool)
        is_certain[draft.first_trial : draft.first_trial + draft.positions.first_way] = True
        used = np.append(rows.matrix.indices, [column for row in more for column in row.plus + row.minus]).astype(int)
        edges = np.unique(choices.edge[used[used < draft.first_trial]])
        more = more + draft.edge_rows(edges, terms.must_build)
        matrix = csr_array(vstack([rows.matrix, _matrix(more, draft.variables)], format="csr"))
        least = np.append(rows.least - rows.matrix @ is_certain, [row.least for row in more])
        most = np.append(np.full(len(rows.least), np.inf), [row.most for row in more])

        by_variable = np.zeros(draft.variables)
        by_variable[: draft.first_trial] = np.inf
        by_variable[draft.candidates.choice] = price[draft.candidates.choice]
        by_variable[draft.first_outage :] = 1 + choices.price[choices.model.first_option[1:] - 1].sum() * 2
        columns = np.flatnonzero(np.isfinite(by_variable) & ~is_certain)
        matrix = matrix[:, columns]
        has_entries = np.diff(matrix.indptr) > 0
        if (least[~has_entries] > VIOLATED).any():
            return None
        kept = np.flatnonzero(has_entries)
        solved = self.solver.cheapest(
            Programme(by_variable[columns], matrix[kept], least[kept], most[kept]), terms.is_rough
        )
        return None if solved is None else columns[solved]

    def proposal(
        self, tester: Tester, positions: Positions, now: Secured, terms: Terms, cuts: list[Rows]
    ) -> Proposal | None:
        """The programme is linearised at `now`, and has these rows of earlier ones. None if it has no solution."""
        planner = tester.planner
        choices = planner.choices
        present = now.intact.choice
        price = self.shortlist.prices(positions.closed, present, planner.price)
        candidates = self.shortlist.candidates(present, price, terms.is_free)
        draft = _Draft(tester, positions, candidates)
        parts = []
        excess = []
        for first, own, effects in tester.effects(positions, now):
            is_outage = first + np.arange(len(own)) >= positions.first_way
            effects.short[is_outage] -= terms.optimism
            effects.lacking[is_outage] -= terms.optimism
            parts.append(rows_of(effects, candidates, draft.is_optional, first, draft.variables, terms.eases))
            excess.append(own)
        rows = Rows.joined(parts)
        as_now = np.zeros(draft.variables)
        as_now[present] = 1
        as_now[draft.first_trial : draft.first_outage] = 1
        reached = rows.matrix @ as_now
        if terms.tolerates:
            rows = rows._replace(
                least=np.where(rows.trial < positions.first_way, np.minimum(rows.least, reached), rows.least)
            )
        is_needed = np.isin(positions.trials.outage, [NONE, *now.failing])
        new_cuts = rows.take((reached < rows.least - VIOLATED) & is_needed[rows.trial])
        rows = Rows.joined([rows, *cuts])

        is_bound = np.bincount(rows.trial, minlength=len(positions.trials.snapshot)) > 0
        more, needed = draft.outage_rows(is_bound, np.isfinite(np.concatenate(excess)))
        rows = rows.take((rows.trial < positions.first_way) | np.isin(rows.trial, needed))
        work = self.solver.work
        ones = self._solved(draft, rows, more, price, terms)
        planner.work += CALL_WORK + int(self.solver.work - work)
        if ones is None:
            return None
        choice = _cheapest(candidates, price)
        chosen = ones[ones < draft.first_trial]
        choice[choices.edge[chosen]] = chosen
        built = terms.must_build | {edge for edge in choices.edge[chosen].tolist() if draft.is_optional[edge]}
        paid = [*(positions.tree.arc[1:] // 2), *positions.ties[~draft.is_optional[positions.ties]], *built]
        total = choices.price[choice[paid]].sum() + choices.switching_price(positions.closed)
        return Proposal(choice, built, int((ones >= draft.first_outage).sum()), float(total), new_cuts)


def _cheapest(candidates: Candidates, price: Float[np.ndarray, " choices"]) -> Int[np.ndarray, " edges"]:
    return candidates.choice[np.lexsort((price[candidates.choice], candidates.edge))[candidates.first[:-1]]]
