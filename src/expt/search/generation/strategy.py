"""Generators: a quadratic model of the loss proposes sets of buses, and the true price sizes the units in each.

A move takes one unit to another bus. The untried moves that the model likes best are sized together by differential
evolution. It stops after PATIENCE rounds without gain.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from expt.clock import Clock
from expt.measures.generators import Generators
from expt.problems.base import BELOW_ONE
from expt.problems.generation.problem import Generation
from expt.search import Found
from expt.search.generation.loss_model import LossModel, Places, Proposal, Proposals

STARTS = 12  # descents in the model, from buses at random
MODEL_SHARE = 0.5  # of a time limit, for those descents
PATIENCE = 2

# The sets of buses that are sized in one round: fewer on a large feeder.
MAX_SETS = 24
MIN_SETS = 4
BUSES_A_ROUND = 6000

# Each set's evolution, which finds the loss to a millionth.
MEMBERS = 16
GENERATIONS = 60
SPREAD = 0.15  # of its first members around the model's sizes


def _places_of(problem: Generation, design: Generators) -> Int[np.ndarray, " units"]:
    return np.argmax(design.bus[:, None] == problem.candidates, axis=1)


class Sizer:
    """The best genome so far, and the evolution that tries to beat it."""

    def __init__(self, problem: Generation, rng: np.random.Generator, clock: Clock) -> None:
        self.problem = problem
        self.rng = rng
        self.clock = clock
        self.model = LossModel(problem)
        self.sets = int(np.clip(BUSES_A_ROUND // len(problem.grid.buses), MIN_SETS, MAX_SETS))
        self.tried: set[frozenset[int]] = set()
        self.least = np.inf
        self.evaluations = 0
        self.best = np.zeros(problem.n_genes)
        with clock.compiling():
            problem.cost(np.zeros((self.sets, MEMBERS, problem.n_genes)))
            problem.decode(self.best)

    def _genes(self, places: Places, powers: np.ndarray) -> Float[np.ndarray, "sets genes"]:
        problem = self.problem
        angle = 0.5 + powers.imag / np.maximum(2 * powers.real * problem.model.kvar_per_kw, 1e-12)
        genes = np.hstack([(places + 0.5) / problem.form.candidates, powers.real / problem.max_kw, angle])
        return genes[:, : problem.n_genes]

    def _first_members(self, places: Places, powers: np.ndarray) -> Float[np.ndarray, "sets members genes"]:
        """For each set the model's own sizes, some at random for where a limit rules those out, and others near."""
        genes = np.repeat(self._genes(places, powers)[:, None], MEMBERS, axis=1)
        sizes = genes[:, 1:, self.problem.form.units :]
        sizes += SPREAD * (sizes + 0.1) * self.rng.standard_normal(sizes.shape)
        at_random = sizes[:, : MEMBERS // 4]
        at_random[:] = self.rng.random(at_random.shape)
        return np.clip(genes, 0, BELOW_ONE)

    def _mutants(self, genes: np.ndarray, costs: Float[np.ndarray, "sets members"]) -> np.ndarray:
        """New genomes by DE/current-to-best/1, within each set."""
        rows = np.arange(self.sets)
        one = genes[rows[:, None], self.rng.integers(MEMBERS, size=costs.shape)]
        other = genes[rows[:, None], self.rng.integers(MEMBERS, size=costs.shape)]
        leader = genes[rows, costs.argmin(axis=1)][:, None]
        weight = self.rng.uniform(0.4, 1.0, (*costs.shape, 1))
        return np.clip(genes + weight * (leader - genes + one - other), 0, BELOW_ONE)

    def size(self, places: Places, powers: np.ndarray) -> bool:
        """Evolve the sizes in the first sets, repeated if they are few. Returns whether that gave a better plan."""
        taken = np.arange(self.sets) % len(places)
        self.tried |= set(map(frozenset, places[taken].tolist()))
        genes = self._first_members(places[taken], powers[taken])
        costs = np.array(self.problem.cost(genes))
        for _ in range(GENERATIONS):
            if self.clock.due():
                break
            mutants = self._mutants(genes, costs)
            priced = np.asarray(self.problem.cost(mutants))
            genes[priced < costs] = mutants[priced < costs]
            costs = np.minimum(priced, costs)
            self.evaluations += costs.size
        gained = costs.min() < self.least * (1 - 1e-7)
        if costs.min() < self.least:
            self.best = genes.reshape(costs.size, -1)[costs.argmin()]
            self.least = costs.min()
        return bool(gained)

    def _untried(self, moves: Proposals) -> Int[np.ndarray, " chosen"]:
        """The best of those whose buses have not been sized yet."""
        untried = [row for row, places in enumerate(moves.places.tolist()) if frozenset(places) not in self.tried]
        return np.array(untried[: self.sets - 1], int)

    def improve(self, patience: float) -> Iterator[Found]:
        """The best plan after each round, in which its own set is sized again beside its untried moves."""
        stalled = 0
        while True:
            design = self.problem.decode(self.best)
            yield Found(design, self.evaluations)
            if stalled >= patience or self.clock.due():
                return
            own = _places_of(self.problem, design)
            moves = self.model.moves(own, self.clock)
            chosen = self._untried(moves)
            places = np.vstack([own, moves.places[chosen]])
            powers = np.vstack([design.power_kva, moves.power_kva[chosen]])
            stalled = 0 if self.size(places, powers) else stalled + 1


def _local_optima(model: LossModel, starts: list[np.ndarray], clock: Clock) -> list[Proposal]:
    """Where the model's descents from these places end, the best first."""
    ends: dict[frozenset[int], Proposal] = {}
    for start in starts:
        if ends and clock.due():
            break
        end = model.descend(start, clock)
        ends[frozenset(end.places.tolist())] = end
    return sorted(ends.values(), key=lambda end: -end.saving_kw)


def search(
    problem: Generation, seed: int, effort: float, clock: Clock, given: Generators | None = None
) -> Iterator[Found]:
    rng = np.random.default_rng(seed)
    sizer = Sizer(problem, rng, clock)
    form = problem.form
    count = max(STARTS * sizer.sets // MAX_SETS, 1)
    starts = [rng.permutation(form.candidates)[: form.units] for _ in range(count)]
    with clock.at_most(MODEL_SHARE):
        optima = _local_optima(sizer.model, starts, clock)
    places = [each.places for each in optima]
    powers = [each.power_kva for each in optima]
    if given is not None:
        places.insert(0, _places_of(problem, given))
        powers.insert(0, given.power_kva)
    sizer.size(np.array(places), np.array(powers))
    return sizer.improve(effort * PATIENCE)
