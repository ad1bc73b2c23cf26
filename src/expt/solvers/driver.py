"""The one driver of population solvers. It owns the budget, the history, stopping and interrupts."""

import gc
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key

from expt.clock import Clock
from expt.compilation import is_short_of_mappings, jitted, set_row
from expt.errors import InputError
from expt.interrupts import Abandoned, Value
from expt.problems.base import Batch, Problem
from expt.solvers.improvements import SAME_COST, Improvements
from expt.solvers.interface import Search, history_table
from expt.solvers.steps import Count, Counts, Stepper, counts_of, miscount, signature_of, traced_init, traced_step

MAX_IN_CHUNK = 512  # iterations in one compiled call
MAX_PLANS_IN_CHUNK = 2**15
ENDLESS = 2**62  # as a limit that is not set
CHUNK_S = 0.1  # how long the driver may go without looking at the clock
QUICK_S = 0.01  # an iteration that is known to be quicker needs no guard against a signal
STEP_GRACE_S = 2.0  # after a signal


class Stops(NamedTuple):
    """A run ends at the first of these that it reaches."""

    iterations: int
    patience: int
    evaluations: int


class Run(NamedTuple):
    """All that the driver carries from one iteration to the next."""

    state: Any  # the solver's own
    best: Batch  # one genome: the cheapest feasible so far, or else the least bad
    iteration: Int[Array, ""]
    improved_at: Int[Array, ""]  # the iteration that found it
    evaluations: Int[Array, ""]
    stopped: Bool[Array, ""]  # by its patience, or by the solver's own rule


class Log(NamedTuple):
    """What some iterations leave for the history."""

    best_parts: Float[Array, "*iterations parts"]
    evaluations: Int[Array, "*iterations"]  # so far
    gained: Bool[Array, "*iterations"]
    priced_at: Int[Array, "*iterations plans"]  # the evaluation that each plan was
    totals: Float[Array, "*iterations plans"]
    penalties: Float[Array, "*iterations plans"]  # infinite for a plan beyond the budget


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
    is_cheaper = ~(rival.cost >= best.cost - SAME_COST * jnp.abs(rival.cost)) & jnp.isfinite(rival.cost)  # than nan too
    return jnp.where((rival.penalty == 0) == best_is_feasible, is_cheaper, ~best_is_feasible)


def _within_budget(
    solver: Stepper, count: Count, outcome: tuple[Any, Batch, list[Batch]], before: Array, budget: int
) -> tuple[Batch, Int[Array, " plans"]]:
    """The plans that a call priced, with those beyond the budget ruled out, and the evaluation that each was."""
    state, batch, seen = outcome
    if count.is_all_seen:
        batch = jax.tree.map(lambda *values: jnp.concatenate(values), *seen)
    priced = solver.evaluations_in(state, batch) if count.is_declared else count.plans
    # Where the batch has padding or leaves plans out, each is taken to have come as late as it can have.
    left_out = jnp.maximum(priced - len(batch.genes), 0)
    priced_at = before + jnp.minimum(left_out + jnp.arange(1, len(batch.genes) + 1), priced)
    return batch._replace(penalty=jnp.where(priced_at <= budget, batch.penalty, jnp.inf)), priced_at


def _log(run: Run, batch: Batch, priced_at: Array) -> Log:
    return Log(
        run.best.parts,
        run.evaluations,
        run.improved_at == run.iteration,
        priced_at,
        batch.parts.sum(axis=1),
        batch.penalty,
    )


def _told(solver: Stepper, iterations: Array, evaluations: Array, stops: Stops) -> Stepper:
    """The solver, told how far its run has come."""
    share = jnp.maximum(iterations / jnp.maximum(stops.iterations, 1), evaluations / stops.evaluations)
    return solver.with_progress(jnp.float64(share), jnp.int64(stops.evaluations - evaluations))


def _after(solver: Stepper, count: Count, run: Run, outcome: Any, stops: Stops) -> tuple[Run, Log]:
    """The run one iteration on, which has had this outcome."""
    iteration = run.iteration + 1
    batch, priced_at = _within_budget(solver, count, outcome, run.evaluations, stops.evaluations)
    rival = _best_of(batch)
    is_better = _beats(rival, run.best)
    improved_at = jnp.where(is_better, iteration, run.improved_at)
    after = Run(
        state=outcome[0],
        best=jax.tree.map(lambda new, old: jnp.where(is_better, new, old), rival, run.best),
        iteration=iteration,
        improved_at=improved_at,
        evaluations=jnp.minimum(priced_at[-1], stops.evaluations),
        stopped=(iteration - improved_at >= stops.patience) | solver.finished(outcome[0]),
    )
    return after, _log(after, batch, priced_at)


def _first_run(count: Count, solver: Stepper, problem: Problem, key_data: Array, stops: Stops) -> tuple[Run, Log]:
    zero = jnp.int64(0)
    outcome = traced_init(_told(solver, zero, zero, stops), problem, _key_of(key_data, 0))
    batch, priced_at = _within_budget(solver, count, outcome, zero, stops.evaluations)
    run = Run(
        state=outcome[0],
        best=_best_of(batch),
        iteration=zero,
        improved_at=zero,
        evaluations=jnp.minimum(priced_at[-1], stops.evaluations),
        stopped=jnp.bool(False),
    )
    return run, _log(run, batch, priced_at)


def _restarted_run(
    count: Count, solver: Stepper, problem: Problem, key_data: Array, run: Run, stops: Stops
) -> tuple[Run, Log]:
    told = _told(solver, run.iteration, run.evaluations, stops)
    return _after(solver, count, run, traced_init(told, problem, _key_of(key_data, run.iteration + 1)), stops)


def _chunk_size(count: Count) -> int:
    return int(np.clip(MAX_PLANS_IN_CHUNK // count.plans, 1, MAX_IN_CHUNK))


def _advanced_run(
    count: Count, solver: Stepper, problem: Problem, key_data: Array, run: Run, stops: Stops, until: int
) -> tuple[Run, Log]:
    """The run at iteration `until`, or where it stops, and a row of the log for each iteration on the way."""

    def goes_on(carry: tuple[Run, Log]) -> Array:
        now, _ = carry
        return (now.iteration < until) & (now.evaluations < stops.evaluations) & ~now.stopped

    def iterate(carry: tuple[Run, Log]) -> tuple[Run, Log]:
        now, log = carry
        told = _told(solver, now.iteration, now.evaluations, stops)
        outcome = traced_step(told, problem, _key_of(key_data, now.iteration + 1), now.state)
        after, entry = _after(solver, count, now, outcome, stops)
        return after, jax.tree.map(lambda rows, new: set_row(rows, now.iteration - run.iteration, new), log, entry)

    rows = _chunk_size(count)
    plans = count.seen if count.is_all_seen else count.returned
    log = Log(
        best_parts=jnp.zeros((rows, len(run.best.parts))),
        evaluations=jnp.zeros(rows, int),
        gained=jnp.zeros(rows, bool),
        priced_at=jnp.zeros((rows, plans), int),
        totals=jnp.zeros((rows, plans)),
        penalties=jnp.zeros((rows, plans)),
    )
    return jax.lax.while_loop(goes_on, iterate, (run, log))


_start = jitted(_first_run, 0)
_restart = jitted(_restarted_run, 0)
_advance = jitted(_advanced_run, 0)
_iteration_s: dict[Any, float] = {}  # by the signature of each solver and problem that is compiled: as last measured


def make_room_for_code() -> None:
    """Drop the compiled code from memory, if there is too much. What is needed again is loaded from the cache."""
    if is_short_of_mappings():
        _iteration_s.clear()
        jax.clear_caches()
        gc.collect()


class _History:
    """The logs of a run so far, off the device."""

    def __init__(self) -> None:
        self.improvements = Improvements()
        self.parts: list[np.ndarray] = []
        self.evaluations: list[int] = []

    @property
    def iteration(self) -> int:
        return len(self.evaluations) - 1

    def add(self, log: Log, rows: int | None = None) -> None:
        """Add the first rows of a chunk's log, or the log of one iteration."""
        kept = jax.tree.map(lambda each: np.asarray(each)[None] if rows is None else np.asarray(each)[:rows], log)
        self.parts.append(np.array(kept.best_parts))
        self.evaluations += kept.evaluations.tolist()
        self.improvements.add(*(each[kept.gained].ravel() for each in (kept.priced_at, kept.totals, kept.penalties)))


def _awaited(step: Callable[[], Value], clock: Clock) -> Value:
    """The step's value. One iteration on a large network can take longer than a signal should wait."""
    return clock.interrupt.waiting_for(lambda: jax.block_until_ready(step()), STEP_GRACE_S)


def _stops(solver: Stepper, budget: int | None) -> Stops:
    if budget:
        return Stops(ENDLESS, ENDLESS, min(budget, ENDLESS))
    return Stops(min(solver.iterations, ENDLESS), min(solver.patience or ENDLESS, ENDLESS), ENDLESS)


def _compiled_start(
    solver: Stepper, problem: Problem, counts: Counts, key_data: np.ndarray, stops: Stops, clock: Clock
) -> tuple[Run, Log, float]:
    """The start of a run and its seconds, with all that the run needs compiled off the clock."""
    with clock.compiling():
        start = _start.ready(counts.init, solver, problem, key_data, stops)
        problem.decode(np.zeros(problem.n_genes))
    began = time.perf_counter()
    run, log = _awaited(start, clock)
    start_s = time.perf_counter() - began
    # No iterations, only to compile the loop. After a signal here, the best of the first population is the plan.
    with suppress(Abandoned), clock.compiling():
        jax.block_until_ready(_advance(counts.step, solver, problem, key_data, run, stops, 0))
    return run, log, start_s


def drive(solver: Stepper, problem: Problem, seed: int, clock: Clock) -> Search:
    """Run one seed in compiled chunks, until its budget, its iterations, its patience or its time are spent."""
    key_data = _key_data(seed)
    stops = _stops(solver, clock.budget)
    with clock.compiling():
        counts = counts_of(solver, problem)
    error = miscount(solver, counts)
    if error and clock.budget:
        raise InputError("the solver, under a budget,", [error])
    signature = signature_of(solver, problem)
    iteration_s = _iteration_s.get(signature, math.inf)
    if iteration_s < QUICK_S and not counts.init.is_declared:  # for a short run, the preparation would take as long
        run, log = _start(counts.init, solver, problem, key_data, stops)
    else:
        run, log, iteration_s = _compiled_start(solver, problem, counts, key_data, stops, clock)

    history = _History()
    history.add(log)
    chunk = 1
    while history.iteration < stops.iterations and history.evaluations[-1] < stops.evaluations and not clock.due():
        try:
            if run.stopped:
                if not (clock.budget and solver.restarts_under_budget):
                    break
                with clock.compiling():
                    restart = _restart.ready(counts.init, solver, problem, key_data, run, stops)
                run, log = _awaited(restart, clock)
                history.add(log)
                continue
            began = time.perf_counter()
            until = min(history.iteration + chunk, stops.iterations)
            advance = partial(_advance, counts.step, solver, problem, key_data, run, stops, until)
            run, log = _awaited(advance, clock) if iteration_s > CHUNK_S else advance()
        except Abandoned:
            break
        history.add(log, int(run.iteration) - history.iteration)
        iteration_s = (time.perf_counter() - began) / chunk
        _iteration_s[signature] = iteration_s
        chunk = int(np.clip(min(CHUNK_S, clock.left_s) / iteration_s, 1, _chunk_size(counts.step)))
        shares = [history.iteration / stops.iterations, history.evaluations[-1] / stops.evaluations]
        clock.progress(max(*shares, clock.share_used), history.parts[-1][-1].sum())

    parts = np.vstack(history.parts)
    return Search(
        design=problem.decode(np.asarray(run.best.genes)),
        history=history_table(problem.parts, range(len(parts)), parts, history.evaluations),
        iterations=history.iteration,
        evaluations=history.evaluations[-1],
        convergence_iteration=int(run.improved_at),
        fast_cost=float(parts[-1].sum()) if float(run.best.penalty) == 0 else None,
        improvements=history.improvements.table(),
        warnings=[str(error)] if error else [],
    )
