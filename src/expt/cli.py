"""The command. It is the only place that exits, and it imports what is slow only when it is needed."""

import atexit
import errno
import gc
import sys
from typing import NoReturn

import expt
from expt.config.catalogue import help_text
from expt.config.flags import parse
from expt.config.overrides import rejoined
from expt.errors import InputError
from expt.watch import Interrupt


def main() -> NoReturn:
    gc.set_threshold(200_000)  # collections during the imports would take a fifth of their time
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        words = rejoined(sys.argv[1:])
        flags = parse(words)
        if flags.help or flags.version:
            print(help_text() if flags.help else f"expt {expt.__version__}")
            sys.exit(0)
        with Interrupt().catching() as interrupt:
            from expt.studies.command import Command, execute

            status = execute(Command(flags.overrides, flags.multirun, flags, words), interrupt)
        status = 128 + interrupt.signal if interrupt.signal else status
    except InputError as error:
        print(error, file=sys.stderr)
        status = 2
    except KeyboardInterrupt:
        status = 130
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EROFS):
            raise
        cure = "free some space, or choose another folder with hydra.run.dir= (hydra.sweep.dir= with -m)"
        print(f"{error.filename or 'a file'} cannot be written ({error.strerror}); {cure}", file=sys.stderr)
        status = 1
    atexit.register(gc.freeze)  # nor is there a point in one on the way out
    sys.exit(status)
