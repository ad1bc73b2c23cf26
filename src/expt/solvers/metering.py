"""Seeing which plans a solver's `init` or `step` prices, whatever it says of them."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import Jaxpr, Literal, get_opaque_trace_state, jaxprs_in_params

from expt.problems.base import BELOW_ONE, Batch, Genes, Problem

MARK = "priced by the solver"


@cache
def _metered_class(kind: Any) -> Any:
    """A subclass, so that it is all that the problem is, in the solver's own jitted functions too."""

    class Metered(kind):
        trace_state: Any = None  # of the function that is metered. A loop, a branch or a vmap has another
        batches: list[Batch]

        def price(self, genes: Genes) -> Batch:
            batch = super().price(genes)
            batch = batch._replace(penalty=checkpoint_name(batch.penalty, MARK))
            if self.trace_state is not None and self.trace_state == get_opaque_trace_state():
                self.batches.append(batch)
            return batch

        def cost(self, genes: Any) -> Any:
            genes = self._checked(genes)
            inside = jnp.clip(genes, 0, BELOW_ONE).reshape(-1, self.n_genes)
            cost = self.price(inside).cost.reshape(genes.shape[:-1])
            return jnp.where(jnp.isnan(genes).any(axis=-1), jnp.inf, cost)

    return Metered


def metered(method: Callable[[Problem], tuple[Any, Batch]], problem: Problem) -> tuple[Any, Batch, list[Batch]]:
    """The state and the batch that the method returns, and each batch that it priced outside any loop or branch."""
    watched = object.__new__(_metered_class(type(problem)))
    vars(watched).update(vars(problem), trace_state=get_opaque_trace_state(), batches=[])
    state, batch = method(watched)
    return state, batch, watched.batches


def plans_priced(jaxpr: Jaxpr) -> int | None:
    """How many plans a metered function prices. None if that is known only as it runs."""
    total = 0
    for equation in jaxpr.eqns:
        kind = equation.primitive.name
        inner = [plans_priced(each) for each in jaxprs_in_params(equation.params)]
        counts = [count for count in inner if count is not None]
        varies = (kind == "while" and any(counts)) or (kind == "cond" and len(set(counts)) > 1)
        if varies or None in inner:
            return None
        if kind == "name" and equation.params["name"] == MARK:
            total += equation.outvars[0].aval.size  # type: ignore[attr-defined]
        elif kind == "scan":
            total += equation.params["length"] * sum(counts)
        elif kind == "cond":
            total += counts[0]
        else:
            total += sum(counts)
    return total


def constants(closed: Any) -> Iterator[bytes]:
    """The numbers that Python worked out while the function was traced, and that are now fixed in it."""
    for value in getattr(closed, "consts", ()):
        is_key = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(value) if is_key else value).tobytes()
    for equation in getattr(closed, "jaxpr", closed).eqns:
        for operand in equation.invars:
            if isinstance(operand, Literal):
                yield np.asarray(operand.val).tobytes()
        for parameter in equation.params.values():
            for each in parameter if isinstance(parameter, tuple) else [parameter]:
                if hasattr(each, "eqns"):
                    yield from constants(each)
