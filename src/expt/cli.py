"""The command. It is the only place that exits, and it imports what is slow only when it is needed."""

import atexit
import gc
import os
import sys
from typing import NoReturn

from expt.errors import InputError, disk_error
from expt.interrupts import Abandoned, Interrupt, has_abandoned_threads
from expt.output.streams import lasting_streams
from expt.shipped import VERSION


def _carry_out(interrupt: Interrupt) -> int:
    with interrupt.abandoning():
        from expt.config.catalogue import help_text
        from expt.config.flags import parse
        from expt.config.overrides import rejoined

        words = sys.argv[1:]
        if "--compare" not in words:  # whose bare words are paths
            words = rejoined(words)
        flags = parse(words)
        if flags.help or flags.version:
            print(help_text() if flags.help else f"expt {VERSION}")
            return 0
        from expt.studies.command import Command, execute

    return execute(Command.of(words), interrupt)


def _status() -> int:
    interrupt = Interrupt()
    try:
        with interrupt.catching():
            status = _carry_out(interrupt)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except Abandoned:
        print("Interrupted before there was anything to save.", file=sys.stderr)
        status = 130
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        if not (message := disk_error(error)):
            raise
        print(message, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
        return 1
    return 128 + interrupt.signal if interrupt.signal else status


def main() -> NoReturn:
    gc.set_threshold(200_000)  # collections during the imports would take a fifth of their time
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    with lasting_streams():
        status = _status()
    if status > 128 and has_abandoned_threads():
        os._exit(status)  # a compiler is still at work, and would crash if Python were shut down around it
    atexit.register(gc.freeze)  # nor is there a point in one on the way out
    sys.exit(status)
