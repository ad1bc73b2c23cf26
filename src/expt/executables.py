"""Functions that JAX has traced and compiled, kept whole from one command to the next.

JAX's own cache spares the compiling, but finds its entries by tracing, which takes as long as a search. These are found
by expt's source files and the shapes of the arguments. So they serve only the command, and only expt's own classes: a
program could change what a function does, and leave no mark on either.
"""

import hashlib
import os
import pickle
import platform
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from expt.watch import interruptibly

MOST_LOADED = 32
_OURS = ("expt", "builtins", "numpy", "jax", "jaxlib")
_loaded: dict[object, Callable[..., Any]] = {}


@cache
def _setting() -> str:
    """All that could change the code, beside the arguments."""
    import jax
    import jaxlib

    sources = [(str(file), file.stat().st_mtime_ns) for file in sorted(Path(__file__).parent.rglob("*.py"))]
    flags = sorted((name, value) for name, value in os.environ.items() if name.startswith(("XLA_", "JAX_")))
    machine = platform.node(), platform.machine(), os.cpu_count(), jax.default_backend()
    return repr((sources, jax.__version__, jaxlib.__version__, flags, machine))


def is_ours(arguments: Sequence[object]) -> bool:
    return all(type(each).__module__.partition(".")[0] in _OURS for each in arguments)


def _compiled(lowered: Any) -> Any:
    """Never through JAX's cache: what has been loaded from there is stored again without its machine code."""
    import jax

    key = "jax_persistent_cache_min_compile_time_secs"
    least_s = getattr(jax.config, key)
    jax.config.update(key, 1e9)
    try:
        return interruptibly(lowered.compile)
    finally:
        jax.config.update(key, least_s)


def executable(function: Callable[..., Any], static: Sequence[int], arguments: Sequence[Any], folder: Path) -> Any:
    """For arguments like these, to be called with the leaves of those that are not `static`."""
    import jax
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    leaves, tree = jax.tree.flatten([None if k in static else each for k, each in enumerate(arguments)])
    fixed, kinds = {k: arguments[k] for k in static}, tuple(map(jax.typeof, leaves))
    if (key := (function, tree, *fixed.values(), kinds)) in _loaded:
        return _loaded[key]

    def kept_by_expt(*leaves: Any) -> Any:
        return function(*(fixed.get(k, each) for k, each in enumerate(jax.tree.unflatten(tree, leaves))))

    shapes = [(each.shape, str(each.dtype), each.weak_type) for each in kinds]
    text = repr(
        (_setting(), function.__module__, function.__qualname__, list(map(type, arguments)), tree, fixed, shapes)
    )
    file = folder / hashlib.sha256(text.encode()).hexdigest()[:32]
    try:
        digest, data = (stored := file.read_bytes())[:32], stored[32:]
        if hashlib.sha256(data).digest() != digest:
            raise ValueError("it is damaged")
        found = deserialize_and_load(*pickle.loads(data))
    except Exception:  # missing or damaged
        found = _compiled(jax.jit(kept_by_expt).lower(*leaves))
        with suppress(Exception):  # then it is traced again next time
            data, partial = pickle.dumps(serialize(found)), file.with_suffix(f".{os.getpid()}")
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(file)
    if len(_loaded) >= MOST_LOADED:
        del _loaded[next(iter(_loaded))]
    _loaded[key] = found
    return found
