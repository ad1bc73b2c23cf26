"""A population solver's `init` and `step`, traced and looked over before they are run."""

import inspect
import random
import traceback
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, Protocol, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Int, Key

from expt.errors import InputError, Message
from expt.problems.base import Batch, Problem
from expt.solvers.metering import constants, metered, plans_priced

TRACED = "JAX runs it once, on stand-ins for the key, the state, the float parameters and share_spent"
USE_THE_KEY = "draw with jax.random from the key that it is given, or subclass expt.BlackBoxSolver to write in NumPy"


class Stepper(Protocol):
    """What the driver needs of a `PopulationSolver`."""

    @property
    def restarts_under_budget(self) -> bool: ...
    @property
    def iterations(self) -> int: ...
    @property
    def patience(self) -> int | None: ...
    @classmethod
    def is_built_in(cls) -> bool: ...
    def counts_for_itself(self) -> bool: ...
    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Any, Batch]: ...
    def step(self, key: Key[Array, ""], state: Any, problem: Problem) -> tuple[Any, Batch]: ...
    def finished(self, state: Any) -> Bool[Array, ""]: ...
    def evaluations_in(self, state: Any, batch: Batch) -> Int[Array, ""]: ...
    def with_progress(self, share_spent: Any, evaluations_left: Any) -> Self: ...


class Count(NamedTuple):
    """How the plans of one call of `init` or `step` are counted."""

    returned: int  # in its batch
    seen: int  # priced outside any loop, branch or vmap, where the driver has them at hand
    priced: int | None  # in all; None if that varies
    is_declared: bool  # by the solver's `evaluations_in`

    @property
    def is_all_seen(self) -> bool:
        return not self.is_declared and self.priced == self.seen > 0

    @property
    def is_sound(self) -> bool:
        """Whether the driver has every plan that is priced."""
        return self.is_declared or self.is_all_seen or self.priced == self.returned

    @property
    def plans(self) -> int:
        return self.returned if self.is_declared or not self.priced else self.priced


class Counts(NamedTuple):
    init: Count
    step: Count


def _init(solver: Stepper, problem: Problem, key: Array) -> tuple[Any, Batch, list[Batch]]:
    return metered(partial(solver.init, key), problem)


def _step(solver: Stepper, problem: Problem, key: Array, state: Any) -> tuple[Any, Batch, list[Batch]]:
    return metered(partial(solver.step, key, state), problem)


# Each is traced once: to count its plans, and then to be compiled into the driver.
traced_init = jax.jit(_init, inline=True)
traced_step = jax.jit(_step, inline=True)


def _where(error: Exception, solver: Stepper) -> str:
    """The last line of the solver's own file that the error passed through."""
    file = inspect.getfile(type(solver).step)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else ""


def _random_states() -> tuple[Any, ...]:
    _, words, position, *_ = np.random.get_state(legacy=True)
    return np.asarray(words).tobytes(), position, random.getstate()


def _traced_with_care(name: str, function: Any, arguments: tuple[Any, ...]) -> Any:
    """A user's function, traced. Random numbers from anywhere but the key would be drawn once, and so are refused."""
    solver = arguments[0]
    subject = f"{type(solver).__name__}.{name}"
    before = _random_states()
    try:
        traced = function.trace(*arguments)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        what = f"Python or NumPy needs a value that is not known yet ({type(error).__name__}). {TRACED}"
        hint = "use jax.numpy, and jnp.where for an if; or subclass expt.BlackBoxSolver to write in NumPy"
        raise InputError(subject, [Message(what, hint, where=_where(error, solver))]) from error
    again = jax.make_jaxpr(lambda *same: function.__wrapped__(*same))(*arguments)
    if _random_states() != before or list(constants(again)) != list(constants(traced.jaxpr)):
        what = "it draws from np.random or random. JAX runs it only once, so every step and seed would get one draw"
        raise InputError(subject, [Message(what, USE_THE_KEY)])
    return traced


def _counted(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, Count]:
    """The shape of the state that the function returns, and its count."""
    solver = arguments[0]
    if solver.is_built_in():
        traced = function.trace(*arguments)  # type: ignore[attr-defined]
    else:
        traced = _traced_with_care(name, function, arguments)
    state, batch, seen = traced.out_info
    if not (isinstance(batch, Batch) and batch.genes.ndim == 2 and len(batch.genes)):
        error = Message("its second value is no Batch of plans", "return the state, and what problem.price gave")
        raise InputError(f"{type(solver).__name__}.{name}", [error])
    count = Count(
        returned=len(batch.genes),
        seen=sum(len(each.genes) for each in seen),
        priced=plans_priced(traced.jaxpr.jaxpr),
        is_declared=solver.counts_for_itself(),
    )
    return state, count


@cache
def _counts(structure: Any, kinds: tuple[Any, ...]) -> Counts:
    leaves = [jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type) for kind in kinds]
    solver, problem = jax.tree.unflatten(structure, leaves)
    key = jax.eval_shape(jax.random.key, 0)
    state, first = _counted("init", traced_init, (solver, problem, key))
    _, later = _counted("step", traced_step, (solver, problem, key, state))
    return Counts(first, later)


def signature_of(solver: Stepper, problem: Problem) -> tuple[Any, tuple[Any, ...]]:
    """All that the compiled code depends on."""
    leaves, structure = jax.tree.flatten((solver.with_progress(np.float64(0), np.int64(0)), problem))
    return structure, tuple(map(jax.typeof, leaves))


def counts_of(solver: Stepper, problem: Problem) -> Counts:
    """How many plans the solver prices at the start, and in each iteration."""
    return _counts(*signature_of(solver, problem))


def miscount(solver: Stepper, counts: Counts) -> Message | None:
    """What is wrong, if the solver prices plans that the driver can neither see nor is given."""
    for name, count in counts._asdict().items():
        if not count.is_sound:
            priced = "a varying number of" if count.priced is None else f"{count.priced:,}"
            return Message(
                f"{type(solver).__name__}.{name} prices {priced} plans, in a loop, a branch or a vmap, and returns a "
                f"Batch of {count.returned:,}",
                "return every plan that it prices in that Batch, or say how many it priced in evaluations_in",
            )
    return None
