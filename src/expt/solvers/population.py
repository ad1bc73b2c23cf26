"""Population solvers: two pure functions each, and the one driver that runs them."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, Key

from expt.clock import Clock
from expt.compilation import jitted
from expt.interrupts import Abandoned, Value
from expt.problems.base import Batch, Problem
from expt.settings import Count, Whole
from expt.solvers.interface import Search, Solver

MAX_IN_CHUNK = 512  # iterations in one compiled call
ENDLESS = 2**62  # iterations, as the patience of a solver that has none set
CHUNK_S = 0.1  # how long the driver may go without looking at the clock
STEP_GRACE_S = 2.0  # after a signal
_DRIVERS_OWN = ("name", "iterations", "patience")  # changing one compiles nothing anew


class PopulationSolver(Solver):
    """Subclass this, declare the parameters as fields, and write `init` and `step`.

    The solver is a pytree. Its float fields and `iterations` are traced, so that changing one compiles nothing anew;
    the others are sizes or switches.
    """

    iterations: Whole
    patience: Count | None = None  # stop after this many iterations without gain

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

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """Make each subclass a pytree, whose leaves are its floats and its number of iterations."""
        super().__pydantic_init_subclass__(**kwargs)
        traced = [name for name, field in cls.model_fields.items() if field.annotation is float]
        static = [name for name in cls.model_fields if name not in (*traced, *_DRIVERS_OWN)]

        def flatten(solver: PopulationSolver) -> tuple[list[float], tuple[Any, ...]]:
            iterations = solver.iterations
            if isinstance(iterations, int):
                iterations = min(iterations, ENDLESS)
            leaves = [iterations, *(getattr(solver, name) for name in traced)]
            return leaves, tuple(getattr(solver, name) for name in static)

        def rebuild(sizes: tuple[Any, ...], leaves: Iterable[Any]) -> PopulationSolver:
            return cls.model_construct(**dict(zip([*static, "iterations", *traced], [*sizes, *leaves], strict=True)))

        jax.tree_util.register_pytree_node(cls, flatten, rebuild)

    def evaluations(self, problem: Problem) -> tuple[int, int]:
        """How many genomes are priced at the start, and in each iteration."""
        key = jax.random.key(0)
        state, first = jax.eval_shape(self.init, key, problem)
        _, later = jax.eval_shape(self.step, key, state, problem)
        return first.genes.shape[0], later.genes.shape[0]

    def search(self, problem: Problem, seed: int, clock: Clock) -> Search:
        return drive(self, problem, seed, clock)


class Run(NamedTuple):
    """All that the driver carries from one iteration to the next."""

    state: Any  # the solver's own
    best: Batch  # one genome: the cheapest feasible so far, or else the least bad
    iteration: Int[Array, ""]
    improved_at: Int[Array, ""]  # the iteration that found it
    evaluations: Int[Array, ""]
    stopped: Bool[Array, ""]  # by its patience, or by the solver's own rule


def _key_data(seed: int) -> np.ndarray:
    """A seed of any size, as the two words of a JAX key."""
    return np.random.SeedSequence(seed).generate_state(2)


def _key_of(key_data: Array, iteration: Array | int) -> Key[Array, ""]:
    """Each iteration's key follows from its number, so the size of the chunks changes no result."""
    return jax.random.fold_in(jax.random.wrap_key_data(key_data), iteration)


def _best_of(batch: Batch) -> Batch:
    """The cheapest feasible genome or, if none is feasible, that of the least penalised cost."""
    cost = jnp.nan_to_num(batch.cost, nan=jnp.inf, posinf=jnp.inf)
    feasible = batch.penalty == 0
    index = jnp.argmin(jnp.where(feasible | ~feasible.any(), cost, jnp.inf))
    return jax.tree.map(lambda values: values[index], batch)


def _beats(rival: Batch, best: Batch) -> Bool[Array, ""]:
    """Whether one genome is feasible where the other is not, or is as feasible and cheaper."""
    best_is_feasible = best.penalty == 0
    # Adding in another order can move the last digits of one and the same plan's cost. Any cost beats nan.
    is_cheaper = ~(rival.cost >= best.cost - 1e-13 * jnp.abs(rival.cost)) & jnp.isfinite(rival.cost)
    return jnp.where((rival.penalty == 0) == best_is_feasible, is_cheaper, ~best_is_feasible)


@jitted
def _start(solver: PopulationSolver, problem: Problem, key_data: Array) -> Run:
    state, batch = solver.init(_key_of(key_data, 0), problem)
    return Run(
        state=state,
        best=_best_of(batch),
        iteration=jnp.int64(0),
        improved_at=jnp.int64(0),
        evaluations=solver.evaluations_in(state, batch),
        stopped=jnp.bool(False),
    )


def _iterate(solver: PopulationSolver, problem: Problem, key_data: Array, run: Run, patience: int) -> Run:
    iteration = run.iteration + 1
    state, batch = solver.step(_key_of(key_data, iteration), run.state, problem)
    rival = _best_of(batch)
    is_better = _beats(rival, run.best)
    improved_at = jnp.where(is_better, iteration, run.improved_at)
    return Run(
        state=state,
        best=jax.tree.map(lambda new, old: jnp.where(is_better, new, old), rival, run.best),
        iteration=iteration,
        improved_at=improved_at,
        evaluations=run.evaluations + solver.evaluations_in(state, batch),
        stopped=(iteration - improved_at >= patience) | solver.finished(state),
    )


@jitted
def _advance(
    solver: PopulationSolver, problem: Problem, key_data: Array, run: Run, until: int, patience: int
) -> tuple[Run, Float[Array, "chunk parts"]]:
    """The run at iteration `until`, or where it stops, and the best cost's parts after each iteration on the way."""

    def goes_on(carry: tuple[Run, Array]) -> Array:
        now, _ = carry
        return (now.iteration < until) & ~now.stopped

    def step(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        now, history = carry
        after = _iterate(solver, problem, key_data, now, patience)
        return after, history.at[now.iteration - run.iteration].set(after.best.parts)

    history = jnp.zeros((MAX_IN_CHUNK, len(run.best.parts)))
    return jax.lax.while_loop(goes_on, step, (run, history))


def _awaited(step: Callable[[], Value], clock: Clock) -> Value:
    """The step's value. One iteration on a large network can take longer than a signal should wait."""
    return clock.interrupt.waiting_for(lambda: jax.block_until_ready(step()), STEP_GRACE_S)


def _outcome(problem: Problem, run: Run, history: Float[np.ndarray, "iterations parts"]) -> Search:
    table = pd.DataFrame(history, columns=list(problem.parts))
    table.insert(0, "total_cost", table.sum(axis=1))
    return Search(
        design=problem.decode(np.asarray(run.best.genes)),
        history=table.reset_index(names="iteration"),
        iterations=int(run.iteration),
        evaluations=int(run.evaluations),
        convergence_iteration=int(run.improved_at),
        fast_cost=float(history[-1].sum()) if float(run.best.penalty) == 0 else None,
    )


def drive(solver: PopulationSolver, problem: Problem, seed: int, clock: Clock) -> Search:
    """Run one seed in compiled chunks of iterations, until its iterations, its patience or its time are spent."""
    key_data = _key_data(seed)
    patience = solver.patience or ENDLESS
    with clock.compiling():
        start = _start.ready(solver, problem, key_data)
        problem.decode(np.zeros(problem.n_genes))  # so that it is compiled off the clock
    began = time.perf_counter()
    run = _awaited(start, clock)
    iteration_s = time.perf_counter() - began
    # No iterations, only to compile the loop. After a signal here, the best of the first population is the plan.
    with suppress(Abandoned), clock.compiling():
        jax.block_until_ready(_advance(solver, problem, key_data, run, 0, patience))

    history = [np.asarray(run.best.parts)[None]]
    done = 0
    chunk = 1
    while done < solver.iterations and not run.stopped and not clock.due():
        began = time.perf_counter()
        advance = partial(_advance, solver, problem, key_data, run, min(done + chunk, solver.iterations), patience)
        try:
            run, parts = _awaited(advance, clock) if iteration_s > CHUNK_S else advance()
        except Abandoned:
            break
        history.append(np.asarray(parts)[: int(run.iteration) - done])
        done = int(run.iteration)
        iteration_s = (time.perf_counter() - began) / chunk
        chunk = int(np.clip(min(CHUNK_S, clock.left_s) / iteration_s, 1, MAX_IN_CHUNK))
        clock.progress(max(done / solver.iterations, clock.elapsed_s / clock.limit_s), history[-1][-1].sum())
    return _outcome(problem, run, np.vstack(history))
