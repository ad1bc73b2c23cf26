"""Importing this turns on JAX's 64-bit floats and its cache of compiled code."""

import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from platformdirs import user_cache_path

Tree = TypeVar("Tree")
Table = Any  # an array that is tabulated in NumPy and may then be put on JAX's device


def cache_folder(name: str) -> Path | None:
    """A writable folder in the user's cache, or None: everything runs without one, only slower."""
    folder = Path(os.environ.get("EXPT_CACHE_DIR") or user_cache_path("expt")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


# XLA compiles a loop to one kernel only if an iteration touches fewer bytes than this; otherwise it dispatches
# each operation, which doubles the time of a power flow. If JAX has already started, it is only slower.
if "xla_backend_extra_options" not in (_flags := os.environ.get("XLA_FLAGS", "")):
    os.environ["XLA_FLAGS"] = (
        f"{_flags} --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000".strip()
    )

# Costs near 1e8 lose whole dollars in 32 bits.
jax.config.update("jax_enable_x64", True)

if not jax.config.jax_compilation_cache_dir and (_folder := cache_folder("jax")):  # type: ignore[attr-defined]
    jax.config.update("jax_compilation_cache_dir", str(_folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX compiles afresh when an entry cannot be read or written, so the user has nothing to do.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def stored(values: jax.Array) -> jax.Array:
    """The same values, computed once and kept.

    On a CPU, XLA computes a cheap array again inside each loop that reads it, once for each element of a
    broadcast, and ignores `optimization_barrier`. It does not look through a conditional.
    """
    if not values.size:
        return values
    first = values.ravel()[0]
    return jax.lax.cond(first > 0, lambda: values.at[(0,) * values.ndim].set(first), lambda: values)


def in_tiles(function: Callable[[jax.Array], Tree], rows: jax.Array, most: int) -> Tree:
    """`function(rows)`, at most `most` rows at a time, so that its working set stays small."""
    tiles = -(-len(rows) // max(most, 1))
    if tiles <= 1:
        return function(rows)
    size = -(-len(rows) // tiles)
    padded = rows[np.minimum(np.arange(tiles * size), len(rows) - 1)].reshape(tiles, size, *rows.shape[1:])
    return jax.tree.map(
        lambda part: part.reshape(tiles * size, *part.shape[2:])[: len(rows)], jax.lax.map(function, padded)
    )
