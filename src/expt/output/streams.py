"""Standard output and error, made to outlast whoever reads them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class _Lasting:
    """Drops what it cannot write: to a pipe that `head` has closed, or to a file on a full disk."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        try:
            if self._stream is not None:
                self._stream.write(text)
        except OSError:
            self._give_up()
        return len(text)

    def flush(self) -> None:
        try:
            if self._stream is not None:
                self._stream.flush()
        except OSError:
            self._give_up()

    def _give_up(self) -> None:
        """Python would fail again on its way out, over what is left in the buffer."""
        with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), self.fileno())


@contextmanager
def lasting_streams() -> Iterator[None]:
    """In this block, no work stops because its messages cannot be written."""
    output: Any = _Lasting(sys.stdout)
    errors: Any = _Lasting(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            output.flush()
            errors.flush()
