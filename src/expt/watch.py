"""What a search looks at between steps: the clock, the time limit and the user's interrupt."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

Progress = Callable[[float, float], None]  # the share of the search done, and the best cost so far
LONG_WAIT_S = 3.0


@cache  # once in a program
def _say_why() -> None:
    print("Compiling the search. That takes up to a minute, and the code is kept for later runs.", file=sys.stderr)


@dataclass
class Interrupt:
    """Remembers SIGINT or SIGTERM, so that work stops at the next safe point.

    `relay` is a file through which the workers of a sweep hear of a signal that only one process got.
    """

    relay: Path | None = None
    _signal: int = 0

    @property
    def signal(self) -> int:
        if not self._signal and self.relay and self.relay.exists():
            with suppress(OSError, ValueError):
                self._signal = int(self.relay.read_text())
        return self._signal

    @contextmanager
    def catching(self) -> Iterator["Interrupt"]:
        """Catch the first signal. A second one ends the process as it would have without this."""
        if threading.current_thread() is not threading.main_thread():
            yield self
            return
        before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

        first_at = math.inf

        def restore() -> None:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

        def note(number: int, _frame: object) -> None:
            # A launcher and the terminal may both pass on the same Ctrl-C, within moments.
            nonlocal first_at
            if time.monotonic() - first_at > 0.5:
                restore()
                signal.raise_signal(number)
            first_at = min(first_at, time.monotonic())
            self._signal = number
            if self.relay:
                with suppress(OSError):
                    self.relay.write_text(str(number))

        for number in before:
            signal.signal(number, note)
        try:
            yield self
        finally:
            restore()


@dataclass
class Watch:
    """The clock of one search. It stands still while code is compiled."""

    limit_s: float = math.inf
    interrupt: Interrupt = field(default_factory=Interrupt)
    progress: Progress = lambda share, cost: None
    compile_s: float = 0.0
    _start: float = field(default_factory=time.perf_counter)

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._start - self.compile_s

    @property
    def left_s(self) -> float:
        return 0.0 if self.interrupt.signal else max(self.limit_s - self.elapsed_s, 0.0)

    def due(self) -> bool:
        """Whether it is time to stop and keep the best plan."""
        return self.left_s == 0.0

    def stages(self, count: int) -> Iterator[int]:
        """0 to count - 1, skipping ahead if at this pace the time limit would come before the last."""
        stage, start_s, allowed_s = 0, self.elapsed_s, 0.9 * self.left_s
        while stage < count and not self.due():
            yield stage
            stage = max(stage + 1, min(int(count * (self.elapsed_s - start_s) / allowed_s), count - 1))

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
        start, notice = time.perf_counter(), threading.Timer(max(LONG_WAIT_S - self.compile_s, 0), _say_why)
        notice.start()
        try:
            yield
        finally:
            notice.cancel()
        self.compile_s += time.perf_counter() - start
