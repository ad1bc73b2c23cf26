"""The note that a sweep leaves as it begins: its command and its jobs, from which it can go on."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from expt.config.composition import SUBJECT
from expt.config.overrides import key_of, quoted
from expt.errors import InputError, Message
from expt.output.tracking import without_password

FORMAT = 1
NOTE = "sweep.json"
_FOLDER_KEYS = ("hydra.sweep.dir", "hydra.run.dir")


def _read(folder: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        note = json.loads((folder / NOTE).read_text(encoding="utf-8"))
        texts = [*note["command"], *note["jobs"], note["typed_in"], note["way_back"]]
        if note["format"] == FORMAT and all(isinstance(text, str) for text in texts):
            return note
    return None


def refuse_a_clash(folder: Path) -> None:
    if os.path.lexists(folder / NOTE) and _read(folder) is None:
        error = Message(f"{folder / NOTE} could be replaced, and expt did not write it", "move it away")
        raise InputError(SUBJECT, [error])


def note_of(words: Sequence[str], jobs: Sequence[Path], folder: Path) -> dict[str, Any]:
    """What sweep.json holds. The command's relative paths start from where it was typed."""
    way_back = ""
    with suppress(ValueError):  # it is on another drive
        way_back = os.path.relpath(Path.cwd().resolve(), folder.resolve())
    return {
        "format": FORMAT,
        "command": [without_password(word) for word in words if key_of(word) not in _FOLDER_KEYS],
        "typed_in": str(Path.cwd()),
        "way_back": way_back,
        "jobs": [job.as_posix() for job in jobs],
    }


def job_folders(folder: Path) -> list[Path] | None:
    """Those of the sweep that was last begun in the folder; None if it has no note."""
    note = _read(folder)
    return None if note is None else [folder / job for job in note["jobs"]]


def resumed(folder: Path, more: Sequence[str]) -> tuple[list[str], Path]:
    """The words that go on with the sweep, in which `more` win, and the folder to type them in."""
    note = _read(folder)
    if note is None:
        hint = "give the folder of a sweep. For a study, or a sweep of version 0.2, type its own command again"
        what = f'--resume is "{folder}", which ' + (f"has no {NOTE}" if folder.is_dir() else "is no folder")
        raise InputError(SUBJECT, [Message(what, f"{hint}, and for the sweep add hydra.sweep.dir={folder}")])
    if given := [word for word in more if key_of(word) in _FOLDER_KEYS]:
        raise InputError(SUBJECT, [Message(f"--resume goes on in {folder}", f"drop {given[0]}")])
    replaced = {key_of(word) for word in more if "=" in word}
    kept = [word for word in note["command"] if key_of(word) not in replaced]
    # If the old place is gone, the sweep has most likely been moved with all around it.
    places = [Path(note["typed_in"]), folder.resolve() / note["way_back"], Path.cwd()]
    place = next(each for each in places if each.is_dir()).resolve()
    is_within = folder.resolve().is_relative_to(place)
    own = folder.resolve().relative_to(place) if is_within and place == Path.cwd().resolve() else folder.resolve()
    return ["--multirun", *kept, *more, f"hydra.sweep.dir={quoted(str(own))}"], place
