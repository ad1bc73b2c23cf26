"""Where a study is kept: a journal file, or a database."""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import optuna
from filelock import FileLock
from optuna.storages.journal import JournalFileBackend

from expt.config.composition import SUBJECT
from expt.errors import InputError, Message
from expt.output.files import claim
from expt.output.terminal import warn
from expt.output.tracking import with_driver

STUDIES = Path("outputs/studies")
# for a database that has gone
MAX_WAIT_S = 300.0
PAUSE_S = 1.0


class Lock:
    """A lock that the system frees when its holder is killed; Optuna's own stays for half a minute."""

    def __init__(self, journal: Path) -> None:
        self.lock = FileLock(f"{journal}.lock")

    def acquire(self) -> bool:
        return bool(self.lock.acquire())

    def release(self) -> None:
        self.lock.release()


def _patiently(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(self: "Database", *arguments: Any, **keywords: Any) -> Any:
        from sqlalchemy.exc import InterfaceError, OperationalError

        start = time.monotonic()
        has_said = False
        while True:
            try:
                return method(self, *arguments, **keywords)
            except Exception as error:
                gone = (InterfaceError, OperationalError)
                if not (self.is_open and (isinstance(error, gone) or isinstance(error.__cause__, gone))):
                    raise
            if time.monotonic() - start > MAX_WAIT_S:
                hint = "the finished trials are stored, so start it and type the same command"
                raise InputError(SUBJECT, [Message("the database of tune.storage does not answer", hint)])
            if not has_said:
                warn(f"the database of tune.storage does not answer; trying again for {MAX_WAIT_S:g} s")
            has_said = True
            time.sleep(PAUSE_S)

    return call


class Database(optuna.storages.RDBStorage):
    """Optuna's storage, which once open waits for a database that has gone, so that no trial is lost."""

    is_open = False


for _name in dir(Database):
    if re.match("get_|set_|create_", _name):
        setattr(Database, _name, _patiently(getattr(Database, _name)))


class Journal(JournalFileBackend):
    """A failure to write names the file."""

    def __init__(self, path: str, lock: Any) -> None:
        super().__init__(path, lock)
        self.path = path

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        try:
            super().append_logs(logs)
        except OSError as error:
            error.filename = self.path
            error.add_note("The finished trials are stored. Type the same command to go on.")
            raise


def _drop_torn_line(journal: Path) -> None:
    """A kill in the middle of a write leaves part of a line, to which the next record would be joined."""
    data = journal.read_bytes() if journal.exists() else b""
    if data and not data.endswith(b"\n"):
        os.truncate(journal, data.rfind(b"\n") + 1)


def journal_of(name: str) -> Path:
    return claim(STUDIES, True) / (re.sub(r"[^\w.-]", "_", name) + ".journal")


def opened(url: str | None, journal: Path, lock: Lock) -> optuna.storages.BaseStorage:
    if url:
        return Database(with_driver(url), engine_kwargs={"pool_pre_ping": True})
    _drop_torn_line(journal)
    return optuna.storages.JournalStorage(Journal(str(journal), lock))
