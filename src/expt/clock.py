"""What a search looks at between steps: the clock, the time limit, the budget and the user's interrupt."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache

from expt.interrupts import Interrupt, Value

Progress = Callable[[float, float], None]  # the share of the search done, and the best cost so far
LONG_WAIT_S = 3.0
COMPILE_GRACE_S = 2.0  # after a signal: enough to load compiled code, and so to have a first plan to save
_compiling: ContextVar[Interrupt | None] = ContextVar("compiling", default=None)
_steps_progress: ContextVar[Progress | None] = ContextVar("steps_progress", default=None)


@cache  # once in a program
def _say_why() -> None:
    print("Compiling the search. That takes up to a minute, and the code is kept for later runs.", file=sys.stderr)


@contextmanager
def showing_steps(progress: Progress) -> Iterator[None]:
    """Within this block, whatever solves very many snapshots tells how far it has come."""
    outer = _steps_progress.set(progress)
    try:
        yield
    finally:
        _steps_progress.reset(outer)


def show_steps(share: float) -> None:
    if progress := _steps_progress.get():
        progress(share, math.nan)


def is_compiling() -> bool:
    return _compiling.get() is not None


def interruptibly(compile_it: Callable[[], Value]) -> Value:
    """Call a compiler. Within `Clock.compiling`, a signal need not wait for it."""
    interrupt = _compiling.get()
    if interrupt is None:
        return compile_it()
    return interrupt.waiting_for(compile_it, COMPILE_GRACE_S)


@dataclass
class Clock:
    """The clock of one search. It stands still while code is compiled."""

    limit_s: float = math.inf
    interrupt: Interrupt = field(default_factory=Interrupt)
    progress: Progress = lambda share, cost: None
    compile_s: float = 0.0
    budget: int | None = None  # the number of plans that the search may price
    _start: float = field(default_factory=time.perf_counter)

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._start - self.compile_s

    @property
    def left_s(self) -> float:
        return 0.0 if self.interrupt.signal else max(self.limit_s - self.elapsed_s, 0.0)

    @property
    def share_used(self) -> float:
        """Of the time limit. A search that starts when the time has run out has a limit of 0."""
        return self.elapsed_s / self.limit_s if self.limit_s > 0 else 1.0

    def due(self) -> bool:
        """Whether it is time to stop and keep the best plan."""
        return self.left_s == 0.0

    def stages(self, count: int) -> Iterator[int]:
        """0 to count - 1, skipping ahead if at this pace the time limit would come before the last."""
        stage = 0
        start_s = self.elapsed_s
        allowed_s = 0.9 * self.left_s
        while stage < count and not self.due():
            yield stage
            by_the_clock = int(count * (self.elapsed_s - start_s) / allowed_s)
            stage = max(stage + 1, min(by_the_clock, count - 1))

    def portions(self, total: int, most: int) -> Iterator[int]:
        """`total` in parts of at most `most`, for as long as there is time."""
        for done in range(0, total, max(most, 1)):
            if self.due():
                return
            yield min(max(most, 1), total - done)

    @contextmanager
    def at_most(self, share: float) -> Iterator[None]:
        """Bring the time limit forward, to leave the rest of the time for what follows."""
        limit_s = self.limit_s
        self.limit_s = min(limit_s, self.elapsed_s + share * self.left_s)
        try:
            yield
        finally:
            self.limit_s = limit_s

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """The time in this block is not counted. A signal ends it with Abandoned."""
        start = time.perf_counter()
        notice = threading.Timer(max(LONG_WAIT_S - self.compile_s, 0), _say_why)
        notice.start()
        outer = _compiling.set(self.interrupt)
        try:
            with self.interrupt.abandoning(COMPILE_GRACE_S):
                yield
        finally:
            _compiling.reset(outer)
            notice.cancel()
            self.compile_s += time.perf_counter() - start
