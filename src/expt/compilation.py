"""JAX, loaded only when something is priced with it, with 64-bit floats and a cache of compiled code.

Take `jax`, `jnp` and `Array` from here in any module that a run without JAX imports.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from platformdirs import user_cache_path

from expt.executables import executable, is_ours
from expt.watch import interruptibly, is_compiling

Tree = TypeVar("Tree")
Table = Any  # an array that is tabulated in NumPy and may then be put on JAX's device
__all__ = ["Array", "ArrayLike", "jax", "jnp"]
_waiting: list[Callable[[], object]] = []
_kept_in: list[Path | None] = [None]


class _Deferred:
    """Stands for a module, which is imported when it is first used."""

    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # asked by tools that look through a module's names
            raise AttributeError(attribute)
        return getattr(import_module(self.__name), attribute)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jaxtyping import Array, ArrayLike
else:
    jax, jnp, Array, ArrayLike = _Deferred("jax"), _Deferred("jax.numpy"), Any, Any


class _ImportWatcher:
    """Whoever imports JAX, a user's own program included, gets it set up."""

    @staticmethod
    def find_spec(name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec: Any = PathFinder.find_spec(name, path) if name == "jax" else None
        if spec:
            run = spec.loader.exec_module

            def run_and_set_up(module: object) -> None:
                run(module)
                while _waiting:
                    _waiting.pop(0)()

            spec.loader.exec_module = run_and_set_up
        return spec


def with_jax(action: Callable[[], object]) -> None:
    """Do this as soon as JAX is loaded."""
    if "jax" in sys.modules:
        action()
    else:
        _waiting.append(action)


def cache_folder(name: str) -> Path | None:
    """A writable folder in the user's cache, or None: everything runs without one, only slower."""
    folder = Path(os.environ.get("EXPT_CACHE_DIR") or user_cache_path("expt")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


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


sys.meta_path.insert(0, _ImportWatcher)
with_jax(_set_up)


@contextmanager
def keeping_executables() -> Iterator[None]:
    """Unless a program has JAX loaded already, and may have changed anything."""
    _kept_in.append(None if "jax" in sys.modules else cache_folder("executables"))
    try:
        yield
    finally:
        _kept_in.pop()


class jitted:
    """`jax.jit`, from the first call on. `static` are the places of the arguments that shape the code."""

    def __init__(self, function: Callable[..., Any], *static: int) -> None:
        self.function, self.static = function, static

    @cached_property
    def _jit(self) -> Any:
        return jax.jit(self.function, static_argnums=self.static)

    def ready(self, *arguments: Any) -> Callable[[], Any]:
        """The call, with nothing left to compile."""
        moving = [each for k, each in enumerate(arguments) if k not in self.static]
        if _kept_in[-1] and is_ours(arguments):
            return partial(executable(self.function, self.static, arguments, _kept_in[-1]), *jax.tree.leaves(moving))
        return partial(interruptibly(self._jit.lower(*arguments).compile), *moving)

    def __call__(self, *arguments: Any) -> Any:
        is_kept = _kept_in[-1] and is_ours(arguments)
        if (is_kept or is_compiling()) and not any(
            isinstance(each, jax.core.Tracer) for each in jax.tree.leaves(arguments)
        ):
            return self.ready(*arguments)()
        return self._jit(*arguments)


def on_device(arrays: Tree) -> Tree:
    """They may first be asked for inside a function that is being traced, and must outlive it."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(arrays)


def each_array(function: Callable[..., Any], *trees: Any) -> Any:
    """`jax.tree.map` for named tuples, without JAX."""
    if isinstance(trees[0], tuple):
        return type(trees[0])(*(each_array(function, *fields) for fields in zip(*trees, strict=True)))
    return None if trees[0] is None else function(*trees)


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
