"""The command. It is the only place that exits, and it imports what is slow only when it is needed."""

import argparse
import atexit
import errno
import gc
import sys
from pathlib import Path
from typing import NoReturn

import expt
from expt.config.catalogue import help_text
from expt.config.overrides import rejoined
from expt.errors import InputError
from expt.watch import Interrupt


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError("the command", [f"{message}; keys are typed as scenario=3, and expt --help lists the flags"])


def _arguments(words: list[str]) -> argparse.Namespace:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-c", "--cfg", nargs="?", const="job", choices=["job"])
    parser.add_argument("--resolve", action="store_true")  # Hydra's flag; values are always shown resolved
    parser.add_argument("-cd", "--config-dir", type=Path)
    parser.add_argument("-cn", "--config-name", default="config")
    parser.add_argument("--repeat", type=Path)
    return parser.parse_intermixed_args(words)


def main() -> NoReturn:
    gc.set_threshold(200_000)  # collections during the imports would take a fifth of their time
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        words = rejoined(sys.argv[1:])
        arguments = _arguments(words)
        if arguments.help or arguments.version:
            print(help_text() if arguments.help else f"expt {expt.__version__}")
            sys.exit(0)
        with Interrupt().catching() as interrupt:
            from expt.studies.command import Command, execute

            command = Command(
                arguments.overrides,
                arguments.multirun,
                arguments.config_dir,
                arguments.config_name,
                arguments.repeat,
                words,
            )
            status = execute(command, interrupt, show_only=bool(arguments.cfg))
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
