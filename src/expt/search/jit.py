"""Compiling the sequential local searches with Numba. They move one thing at a time, which JAX does badly.

Only this module uses private names of Numba. tests/test_private_names.py checks what each does.
"""

import hashlib
import math
import os
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import UInt64

from expt.compilation import cache_folder

# Numba notices a change in a kernel's own file, but not in the file of one that it calls, or of a constant.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_CACHE = cache_folder(f"numba/{hashlib.sha256(_SOURCES).hexdigest()[:12]}")
if _CACHE:
    os.environ.setdefault("NUMBA_CACHE_DIR", str(_CACHE))

import numba  # noqa: E402 (it reads its cache folder when imported)

CACHE_LINE = 128  # bytes, at most
ZERO: Any = np.int64(0)  # Numba compiles a kernel anew for each literal that is passed to it
Kernel = Any
Record = Any
_KERNELS: list[Kernel] = []
Stream = UInt64[np.ndarray, " 1"]


def kernel(function: Callable[..., Any], inner: bool = False) -> Kernel:
    """A compiled function. It cannot allocate, which spares every call the counting of references to arrays."""
    options: Any = {"no_cpython_wrapper": inner, "forceinline": inner, "no_cfunc_wrapper": True, "_nrt": False}
    _KERNELS.append(numba.njit(function, cache=bool(_CACHE), nogil=True, error_model="numpy", **options))
    return _KERNELS[-1]


def inlined(function: Callable[..., Any]) -> Kernel:
    """A kernel that only other kernels call. A true call would copy the description of every array."""
    return kernel(function, inner=True)


def prepare(function: Kernel, *arguments: object) -> None:
    """Compile a kernel for such arguments, or load it from the cache, without running it."""
    signature = tuple(map(numba.typeof, arguments))
    try:
        function.compile(signature)
    except numba.errors.NumbaError:
        raise
    except Exception:  # the cache is damaged, or cannot be written
        if _CACHE:
            shutil.rmtree(_CACHE, ignore_errors=True)
        for each in _KERNELS:
            each._cache.disable()
        function.compile(signature)


def zeros(*shape: int, dtype: type = np.int64) -> np.ndarray:
    """An array that shares no cache line with another: two threads that write to one line slow each other down."""
    return np.zeros(math.prod(shape) + 2 * CACHE_LINE, dtype)[CACHE_LINE:-CACHE_LINE].reshape(shape)


def record(**values: float) -> Record:
    """Named numbers that a kernel can change, as it cannot those of a tuple. Each keeps the type of its first value."""
    fields = zeros(1, dtype=_record_type(*((name, type(value)) for name, value in values.items())))
    fields[0] = tuple(values.values())
    return fields[0]


@cache  # Numba remembers each type object that it meets
def _record_type(*fields: tuple[str, type]) -> Any:
    return np.dtype((np.record, list(fields)), align=True)


def stream(*seed: int) -> Stream:
    state = zeros(1, dtype=np.uint64)
    state[:] = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return state


@kernel
def uniform(state: Stream) -> float:
    """The next draw in (0, 1), by SplitMix64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def below(state: Stream, count: int) -> int:
    return int(uniform(state) * count)
