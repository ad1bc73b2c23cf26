"""SIGINT and SIGTERM. A search stops at its next safe point, and work that has no such points is abandoned."""

import _thread
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")
POLL_S = 0.1
SAME_SIGNAL_S = 0.5  # a launcher and the terminal may both pass on one Ctrl-C, within moments
BACKGROUND = "expt background"


class Abandoned(KeyboardInterrupt):
    """Raised in work that was still going on some time after a signal."""


@dataclass
class Interrupt:
    """Remembers SIGINT or SIGTERM, so that work stops at the next safe point.

    `relay` is a file through which the workers of a sweep hear of a signal that only one process got.
    """

    relay: Path | None = None
    _signal: int = 0
    _noticed_at: float = math.inf
    _grace_s: float = math.inf  # after the signal, for the work that the main thread is in
    _is_calling: bool = False  # the monitor has asked for the handler to be run

    @property
    def signal(self) -> int:
        if not self._signal and self.relay and self.relay.exists():
            with suppress(OSError, ValueError):
                self._signal = int(self.relay.read_text())
        return self._signal

    @property
    def waited_s(self) -> float:
        """The time since the signal, or -1 if there was none."""
        if not self.signal:
            return -1.0
        self._noticed_at = min(self._noticed_at, time.monotonic())
        return time.monotonic() - self._noticed_at

    @contextmanager
    def catching(self) -> Iterator["Interrupt"]:
        """Catch the first signal. A second one ends the process as it would have without this."""
        if not _is_main_thread():
            yield self
            return
        before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        report_unraisable = sys.unraisablehook
        is_over = threading.Event()
        first_at = math.inf

        def restore() -> None:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

        def note(number: int, _frame: object) -> None:
            nonlocal first_at
            if self._is_calling:
                self._is_calling = False
                if self.waited_s >= self._grace_s:
                    raise Abandoned
                return
            if time.monotonic() - first_at > SAME_SIGNAL_S:
                restore()
                signal.raise_signal(number)
            first_at = min(first_at, time.monotonic())
            self._signal = number
            if self.relay:
                with suppress(OSError):
                    self.relay.write_text(str(number))

        def monitor() -> None:
            # Again and again, as Python drops an exception that is raised in a finaliser or a callback from C.
            while not is_over.wait(POLL_S):
                if self.waited_s >= self._grace_s and not self._is_calling:
                    self._is_calling = True
                    _call_main_thread()

        def report_others(dropped: Any) -> None:
            if not isinstance(dropped.exc_value, Abandoned):
                report_unraisable(dropped)

        for number in before:
            signal.signal(number, note)
        sys.unraisablehook = report_others
        watcher = threading.Thread(target=monitor, daemon=True)
        watcher.start()
        try:
            yield self
        finally:
            self._grace_s = math.inf
            is_over.set()
            watcher.join()
            sys.unraisablehook = report_unraisable
            restore()

    @contextmanager
    def abandoning(self, grace_s: float = 0.0) -> Iterator[None]:
        """Raise Abandoned in this block, wherever it is, if it still runs `grace_s` after a signal."""
        if not _is_main_thread():
            yield
            return
        outer_s = self._grace_s
        self._grace_s = grace_s
        try:
            yield
        except Exception:
            if self.waited_s >= grace_s:  # a library may have turned Abandoned into an error of its own
                raise Abandoned from None
            raise
        finally:
            self._grace_s = outer_s

    def waiting_for(self, work: Callable[[], Value], grace_s: float) -> Value:
        """Do the work in a thread, and abandon it as above. Python heeds no signal while it is in a compiler."""
        outcome: Future[Value] = Future()

        def do() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=do, name=BACKGROUND, daemon=True).start()
        while not wait([outcome], POLL_S).done:
            if self.waited_s >= grace_s:
                raise Abandoned
        return outcome.result()


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _call_main_thread() -> None:
    """Have it run the handler of SIGINT. Only a real signal also wakes it from a read that does not return."""
    main = threading.main_thread().ident
    if main and hasattr(signal, "pthread_kill"):
        signal.pthread_kill(main, signal.SIGINT)
    else:
        _thread.interrupt_main()


def has_abandoned_threads() -> bool:
    return any(thread.name == BACKGROUND for thread in threading.enumerate())
