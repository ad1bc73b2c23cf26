"""Iterated local search over the choices of each gene. It is the default for a new problem.

Moves change one gene, or swap two, and are priced in batches. A descent takes the best moves of the cheapest kind that
gains, until none does. Then a few genes are kicked, and it stops after PATIENCE kicks in a row without gain, or twice
as many while the search has been cheap.
"""

import hashlib
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from jaxtyping import Int

from expt.clock import Clock
from expt.problems.base import Problem
from expt.search import Found

BATCH = 200  # moves priced at a time: one size, so one compilation
GAIN = 1e-7  # relative: less may be the power flow's tolerance
PATIENCE = 25
FEW_GENES_PRICED = 20_000_000  # until then a search has cost about a second, and is twice as patient
MAX_GENES_PRICED = 700_000_000  # in all: ends the search of a large network in about a minute
LEVELS = 64  # among which a continuous gene chooses
MAX_KICKED = 3  # genes
Choices = Int[np.ndarray, " genes"]
Move = dict[int, int]  # the new option of some genes
Kind = Callable[[Choices], list[Move]]


class Descent:
    """The search, with the general moves. A problem with moves of its own overrides `kinds` and `kick`."""

    def __init__(self, problem: Problem, clock: Clock, reports_cost: bool = False) -> None:
        self.reports_cost = reports_cost
        self.problem = problem
        self.clock = clock
        self.is_continuous = problem.options() == 0
        self.options = np.where(self.is_continuous, LEVELS, problem.options())
        self.evaluations = 0
        self.ends: dict[tuple[bool, bytes], tuple[Choices, float]] = {}  # of the descent through each plan
        self.start = self.choices(problem.standing())
        with clock.compiling():
            self.price(self.start, [{}])

    def choices(self, design: object) -> Choices:
        return np.floor(self.problem.encode(design) * self.options).astype(int)

    def genes(self, choices: Choices) -> np.ndarray:
        """The middle of each whole choice, and the foot of each level, so that a continuous gene can be 0."""
        return (choices + np.where(self.is_continuous, 0, 0.5)) / self.options

    def design(self, choices: Choices) -> object:
        return self.problem.decode(self.genes(choices))

    def costs(self, choices: Choices, near: Int[np.ndarray, "plans genes"]) -> np.ndarray:
        """The penalised costs of at most BATCH plans that lie near `choices`."""
        rows = np.vstack([near, np.tile(choices, (BATCH - len(near), 1))])
        return np.asarray(self.problem.cost(self.genes(rows)))[: len(near)]

    def price(self, choices: Choices, moves: list[Move]) -> np.ndarray:
        """The cost after each move; inf for those that there was no time for."""
        costs = np.full(len(moves), np.inf)
        for start in range(0, len(moves), BATCH):
            some = moves[start : start + BATCH]
            rows = np.tile(choices, (len(some), 1))
            row = np.repeat(np.arange(len(some)), list(map(len, some)))
            rows[row, list(chain(*some))] = list(chain(*map(dict.values, some)))
            costs[start : start + BATCH] = self.costs(choices, rows)
            self.evaluations += len(some)
            if self.clock.due():
                break
        return costs

    def changes(self, choices: Choices, genes: list[int] | None = None) -> list[Move]:
        """The moves to each other option of each of these genes, or of all."""
        genes = list(range(len(choices))) if genes is None else genes
        now = choices.tolist()
        options = self.options.tolist()
        return [{gene: option} for gene in genes for option in range(options[gene]) if option != now[gene]]

    def swaps(self, choices: Choices) -> list[Move]:
        """Each gene that the plan has changed, swapped with each other that has as many options."""
        return [
            {gene: choices[other], other: choices[gene]}
            for gene in np.flatnonzero(choices != self.start).tolist()
            for other in np.flatnonzero((self.options == self.options[gene]) & (choices != choices[gene])).tolist()
        ]

    def kinds(self, thorough: bool) -> list[Kind]:
        """The kinds of move, the cheapest first."""
        return [self.changes, self.swaps] if thorough else [self.changes]

    def kick(self, choices: Choices, rng: np.random.Generator) -> Choices:
        """The plan with a few of its changes undone, and a few genes drawn anew."""
        undone = rng.permutation(np.flatnonzero(choices != self.start))[: rng.integers(MAX_KICKED) + 1]
        redrawn = rng.permutation(len(choices))[: rng.integers(MAX_KICKED) + 1]
        kicked = choices.copy()
        kicked[undone] = self.start[undone]
        kicked[redrawn] = rng.integers(self.options[redrawn])
        return kicked

    def _best_move(self, choices: Choices, cost: float, kind: Kind) -> tuple[Move, float] | None:
        """The move of this kind that gains most, or several together, with the cost after it."""
        enough = cost - GAIN * abs(cost)
        moves = kind(choices)
        costs = self.price(choices, moves)
        ranked = np.argsort(costs, kind="stable")
        gaining = [moves[place] for place in ranked[costs[ranked] < enough]]
        if not gaining:
            return None
        # Moves on different genes often add up, so try the best one, the best two, and so on.
        combined = [gaining[0]]
        for move in gaining[1:]:
            if len(combined) < BATCH and combined[-1].keys().isdisjoint(move):
                combined.append(combined[-1] | move)
        costs = self.price(choices, combined) if len(combined) > 1 else costs.min(keepdims=True)
        if not costs.min() < enough:  # the gain was within the power flow's tolerance
            return None
        return combined[costs.argmin()], float(costs.min())

    def descend(self, choices: Choices, thorough: bool = True) -> tuple[Choices, float]:
        """The local optimum, and its cost. A descent that meets the path of an earlier one ends where that did."""
        cost = float(self.price(choices, [{}])[0])
        path = []
        while not self.clock.due():
            place = (thorough, hashlib.blake2b(choices.tobytes(), digest_size=16).digest())
            if place in self.ends:
                choices, cost = self.ends[place]
                break
            path.append(place)
            gains = (self._best_move(choices, cost, kind) for kind in self.kinds(thorough))
            gain = next(filter(None, gains), None)
            if gain is None:
                break
            move, cost = gain
            choices = choices.copy()
            choices[list(move)] = list(move.values())
        self.ends.update(dict.fromkeys(path, (choices, cost)))
        return choices, cost

    def polish(self, design: object) -> object:
        return self.design(self.descend(self.choices(design))[0])

    def iterate(self, seed: int, effort: float) -> Iterator[Found]:
        """The best plan after the first descent, and after each kick."""
        last_plan = getattr(self.problem, "last_plan", None)
        best, least = self.descend(self.start if last_plan is None else self.choices(last_plan))
        rng = np.random.default_rng(seed)
        design = self.design(best)
        stalled = 0
        yield Found(design, self.evaluations, penalised_cost=least if self.reports_cost else None)
        while self._goes_on(stalled, effort):
            choices, cost = self.descend(self.kick(best, rng), thorough=False)
            stalled += 1
            if cost < least - GAIN * abs(least):
                best, least = self.descend(choices)
                design = self.design(best)
                stalled = 0
            yield Found(design, self.evaluations, penalised_cost=least if self.reports_cost else None)

    def _goes_on(self, stalled: int, effort: float) -> bool:
        genes_priced = self.evaluations * len(self.options)
        patience = PATIENCE if genes_priced > effort * FEW_GENES_PRICED else 2 * PATIENCE
        return stalled < effort * patience and genes_priced < effort * MAX_GENES_PRICED and not self.clock.due()


def polish(problem: Problem, design: object, clock: Clock) -> object:
    return Descent(problem, clock).polish(design)


def search(problem: Problem, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    return Descent(problem, clock, reports_cost=True).iterate(seed, effort)
