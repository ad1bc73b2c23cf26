"""Population solvers: two pure functions each, and the one driver that runs them."""

import time
from abc import abstractmethod
from collections.abc import Callable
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

MAX_IN_CHUNK = 512
CHUNK_S = 0.1  # how long the driver may go without looking at the clock
STEP_GRACE_S = 2.0  # after a signal
_DRIVERS_OWN = ("name", "iterations", "patience")


class PopulationSolver(Solver):
    """Subclass this, declare the parameters as fields, and write `init` and `step`.

    The solver is a pytree. Its float fields are traced, so that changing one compiles nothing anew;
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
        super().__pydantic_init_subclass__(**kwargs)
        traced = [name for name, field in cls.model_fields.items() if field.annotation is float]
        static = [name for name in cls.model_fields if name not in (*traced, *_DRIVERS_OWN)]
        jax.tree_util.register_pytree_node(
            cls,
            lambda solver: ([getattr(solver, n) for n in traced], tuple(getattr(solver, n) for n in static)),
            lambda sizes, floats: cls.model_construct(**dict(zip([*static, *traced], [*sizes, *floats], strict=True))),
        )

    def evaluations(self, problem: Problem) -> tuple[int, int]:
        """How many genomes are priced at the start, and in each iteration."""
        key = jax.random.key(0)
        state, first = jax.eval_shape(self.init, key, problem)
        return first.genes.shape[0], jax.eval_shape(self.step, key, state, problem)[1].genes.shape[0]

    def search(self, problem: Problem, seed: int, clock: Clock) -> Search:
        return drive(self, problem, seed, clock)


class Run(NamedTuple):
    state: Any
    best: Batch  # one genome: the cheapest feasible so far, or else the least bad
    iteration: Int[Array, ""]
    improved_at: Int[Array, ""]
    evaluations: Int[Array, ""]
    stopped: Bool[Array, ""]


def _key(seed: int) -> np.ndarray:
    return np.random.SeedSequence(seed).generate_state(2)


def _best_of(batch: Batch) -> Batch:
    cost, feasible = jnp.nan_to_num(batch.cost, nan=jnp.inf, posinf=jnp.inf), batch.penalty == 0
    index = jnp.argmin(jnp.where(feasible | ~feasible.any(), cost, jnp.inf))
    return jax.tree.map(lambda values: values[index], batch)


@jitted
def _start(solver: PopulationSolver, problem: Problem, seed: Array) -> Run:
    state, batch = solver.init(jax.random.fold_in(jax.random.wrap_key_data(seed), 0), problem)
    return Run(state, _best_of(batch), jnp.int64(0), jnp.int64(0), solver.evaluations_in(state, batch), jnp.bool(False))


@jitted
def _advance(
    solver: PopulationSolver, problem: Problem, seed: Array, run: Run, until: int, patience: int
) -> tuple[Run, Float[Array, "chunk parts"]]:
    """Step up to iteration `until`. Keys follow from the iteration, so chunking changes no result."""
    first = run.iteration

    def step(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        now, history = carry
        iteration = now.iteration + 1
        state, batch = solver.step(jax.random.fold_in(jax.random.wrap_key_data(seed), iteration), now.state, problem)
        rival, feasible = _best_of(batch), now.best.penalty == 0
        # Adding in another order can move the last digits of one and the same plan's cost.
        cheaper = ~(rival.cost >= now.best.cost - 1e-13 * jnp.abs(rival.cost)) & jnp.isfinite(rival.cost)
        better = jnp.where((rival.penalty == 0) == feasible, cheaper, ~feasible)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), rival, now.best)
        improved_at = jnp.where(better, iteration, now.improved_at)
        stopped = (iteration - improved_at >= patience) | solver.finished(state)
        after = Run(state, best, iteration, improved_at, now.evaluations + solver.evaluations_in(state, batch), stopped)
        return after, history.at[now.iteration - first].set(best.parts)

    history = jnp.zeros((MAX_IN_CHUNK, len(run.best.parts)))
    return jax.lax.while_loop(lambda carry: (carry[0].iteration < until) & ~carry[0].stopped, step, (run, history))


def _finished(step: Callable[[], Value], clock: Clock) -> Value:
    """One iteration on a large network can take longer than a signal should wait."""
    return clock.interrupt.waiting_for(lambda: jax.block_until_ready(step()), STEP_GRACE_S)


def drive(solver: PopulationSolver, problem: Problem, seed: int, clock: Clock) -> Search:
    """Run one seed in compiled chunks, until its iterations, its patience or its time are spent."""
    key, patience = _key(seed), solver.patience or 2**62
    with clock.compiling():
        start = _start.ready(solver, problem, key)
        problem.decode(np.zeros(problem.n_genes))
    began = time.perf_counter()
    run = _finished(start, clock)
    each_s = time.perf_counter() - began
    with suppress(Abandoned), clock.compiling():  # the best of the first population is a plan to keep
        jax.block_until_ready(_advance(solver, problem, key, run, 0, patience))

    history, done, chunk = [np.asarray(run.best.parts)[None]], 0, 1
    while done < solver.iterations and not run.stopped and not clock.due():
        began = time.perf_counter()
        advance = partial(_advance, solver, problem, key, run, min(done + chunk, solver.iterations), patience)
        try:
            run, parts = _finished(advance, clock) if each_s > CHUNK_S else advance()
        except Abandoned:
            break
        history.append(np.asarray(parts)[: int(run.iteration) - done])
        done = int(run.iteration)
        each_s = (time.perf_counter() - began) / chunk
        chunk = int(np.clip(min(CHUNK_S, clock.left_s) / each_s, 1, MAX_IN_CHUNK))
        clock.progress(max(done / solver.iterations, clock.elapsed_s / clock.limit_s), history[-1][-1].sum())

    table = pd.DataFrame(np.vstack(history), columns=list(problem.parts))
    table.insert(0, "total_cost", table.sum(axis=1))
    return Search(
        design=problem.decode(np.asarray(run.best.genes)),
        history=table.reset_index(names="iteration"),
        iterations=done,
        evaluations=int(run.evaluations),
        convergence_iteration=int(run.improved_at),
        fast_cost=float(history[-1][-1].sum()) if float(run.best.penalty) == 0 else None,
    )
