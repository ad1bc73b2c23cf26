"""Population solvers: two pure functions each, which the driver runs."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Key
from pydantic import PrivateAttr

from expt.clock import Clock
from expt.problems.base import Batch, Problem
from expt.settings import Count, Whole
from expt.solvers.driver import ENDLESS, drive
from expt.solvers.interface import Search, Solver
from expt.solvers.steps import counts_of

_DRIVERS_OWN = ("name", "iterations", "patience")  # no built-in solver reads them, so changing one compiles nothing


class PopulationSolver(Solver):
    """Subclass this, declare the parameters as fields, and write `init` and `step`.

    The solver is a pytree. Its float fields are traced, so that changing one compiles nothing anew; the others are
    sizes or switches.
    """

    keeps_budget: ClassVar[bool] = True
    restarts_under_budget: ClassVar[bool] = False  # whether it starts afresh once it has `finished`
    iterations: Whole = 0  # it must be given, unless there is a budget
    patience: Count | None = None  # stop after this many iterations without gain
    _share_spent: Any = PrivateAttr(0.0)
    _evaluations_left: Any = PrivateAttr(ENDLESS)

    @abstractmethod
    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Any, Batch]:
        """The first state, and every genome priced on the way to it."""

    @abstractmethod
    def step(self, key: Key[Array, ""], state: Any, problem: Problem) -> tuple[Any, Batch]:
        """The next state, and every genome priced on the way to it."""

    def finished(self, state: Any) -> Bool[Array, ""]:
        """A stopping rule of the method's own."""
        return jnp.asarray(False)

    def evaluations_in(self, state: Any, batch: Batch) -> Int[Array, ""]:
        """How many genomes were priced on the way to this state, where the batch has padding or leaves some out."""
        return jnp.int64(len(batch.genes))

    def counts_for_itself(self) -> bool:
        """Whether `evaluations_in` is to be believed, in place of the driver's own count."""
        return type(self).evaluations_in is not PopulationSolver.evaluations_in

    @property
    def share_spent(self) -> Float[Array, ""]:
        """The share of the budget, or else of the iterations, that was spent before this step: from 0 towards 1."""
        return self._share_spent

    @property
    def evaluations_left(self) -> Int[Array, ""]:
        """What is left of the budget before this step. With no budget it is beyond any run."""
        return self._evaluations_left

    def with_progress(self, share_spent: Any, evaluations_left: Any) -> Self:
        """The same solver, so far into its run."""
        solver = self.model_copy()
        solver._share_spent = share_spent
        solver._evaluations_left = evaluations_left
        return solver

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """Make each subclass a pytree, whose leaves are its floats and how far it has come."""
        super().__pydantic_init_subclass__(**kwargs)
        traced = [name for name, field in cls.model_fields.items() if field.annotation is float]
        left_out = _DRIVERS_OWN if cls.is_built_in() else ()
        static = [name for name in cls.model_fields if name not in (*traced, *left_out)]

        def flatten(solver: PopulationSolver) -> tuple[list[float], tuple[Any, ...]]:
            leaves = [getattr(solver, name) for name in ("share_spent", "evaluations_left", *traced)]
            return leaves, tuple(getattr(solver, name) for name in static)

        def rebuild(sizes: tuple[Any, ...], leaves: Iterable[Any]) -> PopulationSolver:
            share_spent, evaluations_left, *floats = leaves
            solver = cls.model_construct(**dict(zip([*static, *traced], [*sizes, *floats], strict=True)))
            return solver.with_progress(share_spent, evaluations_left)

        jax.tree_util.register_pytree_node(cls, flatten, rebuild)

    def evaluations(self, problem: Problem) -> tuple[int, int]:
        """How many genomes are priced at the start, and in each iteration."""
        counts = counts_of(self.model_copy(update={"iterations": self.iterations or 1}), problem)
        return counts.init.plans, counts.step.plans

    def _paid_for_by(self, budget: int, problem: Problem) -> Self:
        """The same solver with as many iterations as the budget reaches into, for a schedule that goes by them."""
        start, step = self.evaluations(problem)
        return self.model_copy(update={"iterations": max(-((start - budget) // step), 1), "patience": None})

    def search(self, problem: Problem, seed: int, clock: Clock) -> Search:
        if not clock.budget:
            return drive(self, problem, seed, clock)
        with clock.compiling():
            solver = self._paid_for_by(clock.budget, problem)
        return drive(solver, problem, seed, clock)
