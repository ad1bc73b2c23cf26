"""Compiling the sequential local searches with Numba. They move one thing at a time, which JAX does badly.

Only this module uses private names of Numba. tests/structure/test_private_names.py checks what each does.
"""

import hashlib
import math
import re
import shutil
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from jaxtyping import UInt64

from expt.caches import cache_folder
from expt.clock import interruptibly
from expt.shipped import PACKAGE

CACHE_LINE = 128  # bytes, at most
ZERO: Any = np.int64(0)  # Numba compiles a kernel anew for each literal that is passed to it
NO = np.False_
YES = np.True_
Kernel = Any
Record = Any
_KERNELS: list[Kernel] = []
Stream = UInt64[np.ndarray, " 1"]


def _kernel_sources(folder: Path) -> list[str]:
    texts = [path.read_text("utf-8") for path in sorted(folder.glob("*.py"))]
    return [text for text in texts if re.search("@(kernel|inlined|subroutine|merged|jit\\.)", text)]


def _constants(text: str) -> list[str]:
    """The lines that set the constants which a module takes from others of expt."""
    found = []
    for module, names in re.findall(r"(?m)^from expt\.([\w.]+) import (\([^)]*\)|.*)", text):
        source = PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
        for name in re.findall(r"\b[A-Z][A-Z_\d]+\b", names):
            found += re.findall(rf"(?m)^{name}\b.*", source.read_text("utf-8"))
    return found


@cache
def _cache_of(folder: Path) -> Path | None:
    """The cache of a folder's kernels, named after their sources and those of the kernels that they may call.

    Numba notices a change in a kernel's own file, but not in the file of one that it calls, or of a constant.
    """
    here = Path(__file__).parent
    folders = [folder]
    sources: list[str] = []
    for each in folders:  # which grows
        texts = _kernel_sources(each)
        named = [here / name for name in re.findall(r"expt\.search\.(\w+)", "".join(texts))]
        folders += [other for other in dict.fromkeys([here, *named]) if other not in folders]
        sources += texts
    sources += [constant for text in sources for constant in _constants(text)]
    digest = hashlib.sha256("".join(sources).encode()).hexdigest()
    return cache_folder(f"numba/{digest[:12]}")


def kernel(function: Callable[..., Any], **more: object) -> Kernel:
    """A compiled function. It cannot allocate, which spares every call the counting of references to arrays."""
    options: Any = {"no_cfunc_wrapper": True, "_nrt": False, **more}
    config: Any = numba.config
    folder = _cache_of(Path(function.__code__.co_filename).parent)
    theirs = config.CACHE_DIR
    config.CACHE_DIR = str(folder or theirs)  # it is read when a kernel is declared
    try:
        _KERNELS.append(numba.njit(function, cache=bool(folder), nogil=True, error_model="numpy", **options))
    finally:
        config.CACHE_DIR = theirs
    return _KERNELS[-1]


def inlined(function: Callable[..., Any]) -> Kernel:
    """A kernel that only other kernels call. A true call would copy the description of every array."""
    return kernel(function, no_cpython_wrapper=True, forceinline=True)


def subroutine(function: Callable[..., Any]) -> Kernel:
    """A kernel that only other kernels call, and that does enough work to repay a true call."""
    return kernel(function, no_cpython_wrapper=True)


def merged(function: Callable[..., Any]) -> Kernel:
    """A part of one kernel. Numba compiles a kernel's callees anew with it, and this spares them one more time."""
    return kernel(function, inline="always")


def prepare(function: Kernel, *arguments: object) -> None:
    """Compile a kernel for such arguments, or load it from the cache, without running it."""
    signature = tuple(map(numba.typeof, arguments))
    try:
        interruptibly(partial(function.compile, signature))
    except numba.errors.NumbaError:
        raise
    except Exception:  # the cache is damaged, or cannot be written
        if folder := _cache_of(Path(function.py_func.__code__.co_filename).parent):
            shutil.rmtree(folder, ignore_errors=True)
        for each in _KERNELS:
            each._cache.disable()
        interruptibly(partial(function.compile, signature))


def zeros(*shape: int, dtype: Any = np.int64) -> np.ndarray:
    """An array that shares no cache line with another: two threads that write to one line slow each other down."""
    return np.zeros(math.prod(shape) + 2 * CACHE_LINE, dtype)[CACHE_LINE:-CACHE_LINE].reshape(shape)


def record(**values: float) -> Record:
    """Named numbers that a kernel can change, as it cannot those of a tuple. Each keeps the type of its first value."""
    kinds: Any = [(name, type(value)) for name, value in values.items()]
    fields = zeros(1, dtype=_record_type(*kinds))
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
