"""JAX, set up with 64-bit floats and a cache of compiled code, and a few functions that shape what XLA compiles.

Take `jax` and `jnp` from here, so that the set-up has run before the first array is made.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from expt.caches import cache_folder
from expt.clock import interruptibly, is_compiling

Tree = TypeVar("Tree")
Table = Any  # an array that is tabulated in NumPy and may then be put on JAX's device
__all__ = ["Array", "ArrayLike", "jax", "jnp"]


def _set_up() -> None:
    # XLA compiles a loop to one kernel only if an iteration touches fewer bytes than this; otherwise it dispatches
    # each operation, which doubles the time of a power flow. If JAX has already started, it is only slower.
    if "xla_backend_extra_options" not in (flags := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = (
            f"{flags} --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000".strip()
        )
    jax.config.update("jax_enable_x64", True)  # costs near 1e8 lose whole dollars in 32 bits
    if not jax.config.jax_compilation_cache_dir and (folder := cache_folder("jax")):  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # JAX compiles afresh when an entry cannot be read or written, so the user has nothing to do.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


_set_up()


class jitted:
    """`jax.jit`, with a compilation that a signal can cut short. `static` are the places of the static arguments."""

    def __init__(self, function: Callable[..., Any], *static: int) -> None:
        self.static = static
        self._jit = jax.jit(function, static_argnums=static)

    def ready(self, *arguments: Any) -> Callable[[], Any]:
        """The call, with nothing left to compile."""
        compiled = interruptibly(self._jit.lower(*arguments).compile)
        traced = [each for place, each in enumerate(arguments) if place not in self.static]
        return partial(compiled, *traced)

    def __call__(self, *arguments: Any) -> Any:
        if is_compiling() and not any(isinstance(each, jax.core.Tracer) for each in jax.tree.leaves(arguments)):
            return self.ready(*arguments)()
        return self._jit(*arguments)


def is_short_of_mappings() -> bool:
    """Whether the process has half of the memory mappings that Linux allows it.

    Each compiled search takes about a thousand, of 65,530 by default, and the compiler aborts when there are none left.
    """
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return 2 * Path("/proc/self/maps").read_bytes().count(b"\n") > allowed
    except (OSError, ValueError):
        return False


def on_device(arrays: Tree) -> Tree:
    """The arrays as JAX's. They may first be asked for while a function is traced, and must outlive that."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(arrays)


def stored(values: Array) -> Array:
    """The same values, computed once and kept.

    On a CPU, XLA computes a cheap array again inside each loop that reads it, once for each element of a
    broadcast, and ignores `optimization_barrier`. It does not look through a conditional.
    """
    if not values.size:
        return values
    first = values.ravel()[0]
    return jax.lax.cond(first > 0, lambda: values.at[(0,) * values.ndim].set(first), lambda: values)


def row(values: Array, k: Array) -> Array:
    """`values[k]` inside a loop, with no test for a negative index."""
    return jax.lax.dynamic_index_in_dim(values, k, keepdims=False, allow_negative_indices=False)


def set_row(values: Array, k: Array, new: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(values, new, k, 0, allow_negative_indices=False)


def in_tiles(function: Callable[[Array], Tree], rows: Array, most: int, effort: Array | None = None) -> Tree:
    """`function(rows)`, at most `most` rows at a time, so that its working set stays small.

    A tile waits for its slowest row. Given a guess at each row's `effort`, the slow ones share tiles.
    """
    tiles = -(-len(rows) // max(most, 1))
    if tiles <= 1:
        return function(rows)
    if effort is not None:
        order = jnp.argsort(effort)
        return jax.tree.map(lambda part: part[jnp.argsort(order)], in_tiles(function, rows[order], most))
    size = -(-len(rows) // tiles)
    padded = rows[np.minimum(np.arange(tiles * size), len(rows) - 1)].reshape(tiles, size, *rows.shape[1:])
    return jax.tree.map(
        lambda part: part.reshape(tiles * size, *part.shape[2:])[: len(rows)], jax.lax.map(function, padded)
    )
