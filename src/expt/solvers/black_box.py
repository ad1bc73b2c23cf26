"""Any optimiser that owns its loop, and asks for the cost of NumPy genomes."""

import random
import threading
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar, NoReturn

import numpy as np
from jaxtyping import ArrayLike, Float

from expt.clock import Clock
from expt.compilation import jitted
from expt.errors import InputError, Message
from expt.interrupts import Abandoned
from expt.problems.base import BELOW_ONE, Batch, Genes, Problem
from expt.solvers.driver import STEP_GRACE_S
from expt.solvers.improvements import Improvements
from expt.solvers.interface import Search, Solver, history_table

MAX_AT_ONCE = 1024  # plans in one compiled call
PADDED_TO = 16  # a larger stack is priced as a multiple of this, and a smaller as a power of two


class Spent(BaseException):
    """Ends `minimize` from within `cost`. It is no Exception, as some libraries catch those and go on."""


@jitted
def _price(problem: Problem, genes: Genes) -> Batch:
    return problem.price(genes)


class CountedCost:
    """The `cost` of `BlackBoxSolver.minimize`: it prices, counts, keeps the best, and ends the search."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.budget = clock.budget
        self.evaluations = 0
        self._problem = problem
        self._clock = clock
        self._lock = threading.Lock()
        self._compiled: list[int] = []  # the sizes of stack
        self._improvements = Improvements()
        self._best: Batch | None = None
        self._iteration = -1  # each call is one
        self._gains: list[tuple[int, np.ndarray, int]] = []  # iteration, parts and evaluations

    @property
    def share_spent(self) -> float:
        """Of the budget or of the time limit, whichever is the more spent. 0 if there is neither."""
        of_budget = self.evaluations / self.budget if self.budget else 0.0
        return max(of_budget, self._clock.share_used)

    def __reduce__(self) -> NoReturn:
        raise TypeError("cost counts in this process alone, and cannot be sent to workers; pass it a stack of genomes")

    def __deepcopy__(self, _memo: object) -> "CountedCost":
        return self  # pymoo and mealpy copy their problems, and there must be one count

    def __call__(self, genes: Float[ArrayLike, "*stack genes"]) -> Float[np.ndarray, "*stack"] | float:
        """The penalised cost of one genome, or of each in a stack. Genes outside [0, 1) count as the nearest bound."""
        given = np.asarray(genes, float)
        count = self._problem.n_genes
        if given.shape[-1:] != (count,):
            raise ValueError(f"cost was given the shape {given.shape}; give ({count},), or (genomes, {count})")
        if not given.size:
            return np.zeros(given.shape[:-1])
        with self._lock:
            costs = self._counted(given.reshape(-1, count))
        return costs.reshape(given.shape[:-1]) if given.ndim > 1 else float(costs[0])

    def _is_over(self) -> bool:
        return self.evaluations == self.budget or (self.evaluations > 0 and self._clock.due())

    def _counted(self, stack: Float[np.ndarray, "plans genes"]) -> Float[np.ndarray, " plans"]:
        if self._is_over():
            raise Spent
        self._iteration += 1
        costs = []
        done = 0
        while done < len(stack):
            left = self.budget - self.evaluations if self.budget else MAX_AT_ONCE
            batch = self._priced(stack[done : done + min(left, MAX_AT_ONCE)])
            self._note(batch)
            if self._is_over():
                raise Spent
            costs.append(np.nan_to_num(batch.cost, nan=np.inf, posinf=np.inf))
            done += len(batch.genes)
        return np.concatenate(costs)

    def _padded_size(self, count: int) -> int:
        """A size that holds so many genomes. Each is compiled, so one that has been is used if it is near."""
        near = [size for size in self._compiled if count <= size <= 2 * count or count < size <= PADDED_TO]
        if near:
            return min(near)
        if count < PADDED_TO:
            return 1 << (count - 1).bit_length()
        return -(-count // PADDED_TO) * PADDED_TO

    def _priced(self, stack: Float[np.ndarray, "plans genes"]) -> Batch:
        inside = np.clip(np.nan_to_num(stack), 0, BELOW_ONE)
        size = self._padded_size(len(stack))
        padded = np.concatenate([inside, np.tile(inside[-1], (size - len(stack), 1))])
        if size not in self._compiled:
            with self._clock.compiling():
                _price(self._problem, padded)
            self._compiled.append(size)
        batch = _price(self._problem, padded)
        penalty = np.where(np.isnan(stack).any(axis=1), np.inf, np.asarray(batch.penalty)[: len(stack)])
        return Batch(inside, np.asarray(batch.parts)[: len(stack)], penalty)  # type: ignore[arg-type]

    def _note(self, batch: Batch) -> None:
        priced_at = self.evaluations + 1 + np.arange(len(batch.genes))
        self.evaluations += len(batch.genes)
        best = self._improvements.add(priced_at, np.sum(batch.parts, axis=1), np.asarray(batch.penalty))
        if best is None and self._best is not None:
            return
        self._best = Batch(*(values[best or 0] for values in batch))
        if self._gains and self._gains[-1][0] == self._iteration:
            self._gains.pop()
        self._gains.append((self._iteration, np.asarray(self._best.parts), self.evaluations))
        self._clock.progress(self.share_spent, float(self._best.parts.sum()))

    def search(self) -> Search | None:
        """What was found; None if nothing was priced. The history has the calls that gained, and the last."""
        if self._best is None:
            return None
        improved_at, parts, _ = self._gains[-1]
        rows = [row for row in self._gains if row[0] < self._iteration] + [(self._iteration, parts, self.evaluations)]
        iterations, by_row, evaluations = zip(*rows, strict=True)
        return Search(
            design=self._problem.decode(np.asarray(self._best.genes)),
            history=history_table(self._problem.parts, iterations, np.array(by_row), evaluations),
            iterations=self._iteration,
            evaluations=self.evaluations,
            convergence_iteration=improved_at,
            fast_cost=float(parts.sum()) if self._best.penalty == 0 else None,
            improvements=self._improvements.table(),
        )


@contextmanager
def _global_generators_seeded(seed: int) -> Iterator[None]:
    """Some libraries draw from NumPy's or Python's global generator, and take no seed."""
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    np.random.seed(np.random.SeedSequence(seed).generate_state(4))
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


class BlackBoxSolver(Solver):
    """Subclass this, declare the parameters as fields, and write `minimize`."""

    keeps_budget: ClassVar[bool] = True

    @abstractmethod
    def minimize(self, cost: CountedCost, n_genes: int, seed: int) -> object:
        """Call `cost` with genomes in [0, 1], for as long as you like. The best of them is the result."""

    def search(self, problem: Problem, seed: int, clock: Clock) -> Search:
        with clock.compiling():
            problem.decode(np.zeros(problem.n_genes))  # so that it is compiled off the clock
        cost = CountedCost(problem, clock)
        with _global_generators_seeded(seed), suppress(Spent, Abandoned), clock.interrupt.abandoning(STEP_GRACE_S):
            self.minimize(cost, problem.n_genes, seed)
        if found := cost.search():
            return found
        if clock.interrupt.signal:
            raise Abandoned
        error = Message("it returned without calling cost", "only the genomes that cost is given can be the result")
        raise InputError(f"{type(self).__name__}.minimize", [error])
