"""Generators: a quadratic model of the loss proposes sets of buses, and the true price sizes the units in each.

With the voltages held, the loss is quadratic in the powers fed in, so the best sizes for a set of buses have a closed
form. A move takes one unit to another bus. The untried moves that the model likes best are sized side by side by
differential evolution. It stops after PATIENCE rounds without gain.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy.sparse import eye_array
from scipy.sparse.linalg import SuperLU, splu

from expt.clock import Clock
from expt.measures.generators import Generators
from expt.networks.grid import KVA
from expt.networks.topology import graph
from expt.problems.base import BELOW_ONE
from expt.problems.generation.problem import Generation
from expt.search import Found

STARTS = 12  # descents in the model, from buses at random
MAX_SETS, MIN_SETS, BUSES_A_ROUND = 24, 4, 6000  # sized side by side: fewer on a large feeder
MEMBERS, GENERATIONS = 16, 60  # of each set's evolution: enough for the loss to a millionth
SPREAD = 0.15  # of its first members around the model's sizes
PATIENCE = 2
MODEL_SHARE = 0.5  # of a time limit, for those descents
Places = Int[np.ndarray, "sets units"]  # among the candidates


class LossModel:
    """Feeding in x at some buses saves 2 Re(conj(x) · pull) − conj(x) · shared · x, in kW and kVA."""

    def __init__(self, problem: Generation) -> None:
        self.problem = problem
        self.forest = problem.before[0].flow.forest
        output = problem.numpy_arrays.output[: len(problem.weight)]
        shares = problem.weight * output
        drawn = shares @ np.array([case.load_pu - case.generation_pu for case in problem.cases])
        # Each bus stands for the line that feeds it. A source has none.
        grid = problem.numpy_arrays.grid
        nodes = grid.nodes_in(0)
        resistance = np.zeros(grid.model.root + 1)
        resistance[nodes.bus] = grid.model.loss_r[nodes.arc] / KVA
        resistance = resistance[:-1]
        self.pull = self._along_paths(resistance * KVA * self._beyond(drawn))[problem.candidates]
        self.resistance = resistance * max(shares @ output, 1e-12)
        self.own = self._along_paths(self.resistance)[problem.candidates]

    @cached_property
    def _tree(self) -> SuperLU:
        """Solving with it sums along each bus's path from its source, in a time that grows only with the buses."""
        order, parent = self.forest.order, self.forest.parent
        place = np.zeros(len(parent), int)
        place[order] = np.arange(len(order))
        fed = order[parent[order] >= 0]
        steps = eye_array(len(order)) - graph(np.column_stack([place[fed], place[parent[fed]]]), len(order))
        return splu(steps.tocsc(), permc_spec="NATURAL")

    def _summed(self, values: np.ndarray, way: Literal["N", "T"]) -> np.ndarray:
        if np.iscomplexobj(values):
            return self._summed(values.real, way) + 1j * self._summed(values.imag, way)
        sums = np.zeros(len(values))
        sums[self.forest.order] = self._tree.solve(values[self.forest.order], way)
        return sums

    def _along_paths(self, values: np.ndarray) -> np.ndarray:
        return self._summed(values, "N")

    def _beyond(self, values: np.ndarray) -> np.ndarray:
        """The sum over each bus and all that it feeds."""
        return self._summed(values, "T")

    def _shared_with(self, place: int) -> Float[np.ndarray, " candidates"]:
        """The resistance of the path that each candidate has in common with this one."""
        is_there = (np.arange(len(self.resistance)) == self.problem.candidates[place]).astype(float)
        return self._along_paths(self.resistance * self._beyond(is_there))[self.problem.candidates]

    def sizes(self, pull: np.ndarray, shared: np.ndarray) -> tuple[Complex[np.ndarray, "sets units"], np.ndarray]:
        """The best powers within their bounds, nearly, and what they save."""
        ridge = (1e-9 * self.own.max() + 1e-30) * np.eye(shared.shape[-1])
        best = np.linalg.solve(shared + ridge, pull[..., None])[..., 0]
        p_kw = np.clip(best.real, 0, self.problem.max_kw)
        max_kvar = p_kw * self.problem.model.kvar_per_kw
        x = p_kw + 1j * np.clip(best.imag, -max_kvar, max_kvar)
        return x, (x.conj() * (2 * pull - (shared @ x[..., None])[..., 0])).real.sum(axis=1)

    def moves(self, places: np.ndarray, clock: Clock) -> tuple[Places, np.ndarray, np.ndarray]:
        """Every set that differs in one unit's bus at most, with its powers and its saving, from the best."""
        count = len(self.own)
        found: list[tuple[np.ndarray, ...]] = []
        with_all = np.column_stack([self._shared_with(place) for place in places])
        for unit in range(len(places)):
            if found and clock.due():
                break
            sets, shared = np.tile(places, (count, 1)), np.tile(with_all[places], (count, 1, 1))
            sets[:, unit], shared[:, unit], shared[:, :, unit] = np.arange(count), with_all, with_all
            shared[:, unit, unit] = self.own
            apart = ~np.isin(sets[:, unit], places if unit else places[1:])
            found.append((sets[apart], *self.sizes(self.pull[sets[apart]], shared[apart])))
        sets, powers, saving = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(-saving, kind="stable")
        return sets[order], powers[order], saving[order]

    def descend(self, places: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray, float]:
        saved = -np.inf
        while True:
            sets, powers, saving = self.moves(places, clock)
            if saving[0] <= saved + 1e-9 * abs(saving[0]) or clock.due():
                return sets[0], powers[0], saving[0]
            places, saved = sets[0], saving[0]


class Sizer:
    """The best genome so far, and the evolution that tries to beat it."""

    def __init__(self, problem: Generation, rng: np.random.Generator, clock: Clock) -> None:
        self.problem, self.rng, self.clock, self.model = problem, rng, clock, LossModel(problem)
        self.sets = int(np.clip(BUSES_A_ROUND // len(problem.grid.buses), MIN_SETS, MAX_SETS))
        self.tried, self.least, self.evaluations = set[frozenset[int]](), np.inf, 0
        self.best = np.zeros(problem.n_genes)
        with clock.compiling():
            problem.cost(np.zeros((self.sets, MEMBERS, problem.n_genes)))
            problem.decode(self.best)

    def _genes(self, places: Places, powers: np.ndarray) -> Float[np.ndarray, "sets genes"]:
        problem = self.problem
        angle = 0.5 + powers.imag / np.maximum(2 * powers.real * problem.model.kvar_per_kw, 1e-12)
        genes = np.hstack([(places + 0.5) / problem.form.candidates, powers.real / problem.max_kw, angle])
        return genes[:, : problem.n_genes]

    def size(self, places: Places, powers: np.ndarray) -> bool:
        """Evolve the first sets, repeated if they are few. Returns whether that gave a better plan."""
        rng, rows, units = self.rng, np.arange(self.sets), self.problem.form.units
        places, powers = places[rows % len(places)], powers[rows % len(places)]
        self.tried |= set(map(frozenset, places.tolist()))
        genes = np.repeat(self._genes(places, powers)[:, None], MEMBERS, axis=1)
        sizes = genes[:, 1:, units:]
        sizes += SPREAD * (sizes + 0.1) * rng.standard_normal(sizes.shape)
        sizes[:, : MEMBERS // 4] = rng.random(sizes[:, : MEMBERS // 4].shape)  # for where a limit rules the model out
        costs = np.array(self.problem.cost(genes := np.clip(genes, 0, BELOW_ONE)))
        for _ in range(GENERATIONS):
            if self.clock.due():
                break
            one, other = (genes[rows[:, None], rng.integers(MEMBERS, size=costs.shape)] for _ in range(2))
            leader, weight = genes[rows, costs.argmin(axis=1)][:, None], rng.uniform(0.4, 1.0, (*costs.shape, 1))
            trial = np.clip(genes + weight * (leader - genes + one - other), 0, BELOW_ONE)
            priced = np.asarray(self.problem.cost(trial))
            genes[priced < costs], costs = trial[priced < costs], np.minimum(priced, costs)
            self.evaluations += costs.size
        gained = costs.min() < self.least * (1 - 1e-7)
        if costs.min() < self.least:
            self.best, self.least = genes.reshape(costs.size, -1)[costs.argmin()], costs.min()
        return bool(gained)

    def improve(self, patience: float) -> Iterator[Found]:
        """The best set is sized again in every round, from its own powers."""
        stalled, candidates = 0, self.problem.candidates
        while True:
            design = self.problem.decode(self.best)
            yield Found(design, self.evaluations)
            if stalled >= patience or self.clock.due():
                return
            own = np.argmax(design.bus[:, None] == candidates, axis=1)
            sets, powers, _ = self.model.moves(own, self.clock)
            fresh = [k for k, each in enumerate(sets.tolist()) if frozenset(each) not in self.tried]
            chosen = np.array(fresh[: self.sets - 1], int)
            gained = self.size(np.vstack([own, sets[chosen]]), np.vstack([design.power_kva, powers[chosen]]))
            stalled = 0 if gained else stalled + 1


def search(
    problem: Generation, seed: int, effort: float, clock: Clock, given: Generators | None = None
) -> Iterator[Found]:
    sizer, form = Sizer(problem, rng := np.random.default_rng(seed), clock), problem.form
    starts = [rng.permutation(form.candidates)[: form.units] for _ in range(max(STARTS * sizer.sets // MAX_SETS, 1))]
    ends: dict[frozenset[int], tuple[np.ndarray, np.ndarray, float]] = {}
    with clock.at_most(MODEL_SHARE):
        for start in starts:
            if not (ends and clock.due()):
                end = sizer.model.descend(start, clock)
                ends[frozenset(end[0].tolist())] = end
    ranked = [end[:2] for end in sorted(ends.values(), key=lambda end: -end[2])]
    if given is not None:
        ranked.insert(0, (np.argmax(given.bus[:, None] == problem.candidates, axis=1), given.power_kva))
    sizer.size(*map(np.array, zip(*ranked, strict=True)))
    return sizer.improve(effort * PATIENCE)
