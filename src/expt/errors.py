"""Faults in what the user gave, and the wording that their messages share."""

import difflib
import errno
import os
from collections.abc import Iterable, Sequence

MOST_FAULTS_SHOWN = 50


class Advice(str):
    """A fault or a warning that these overrides would cure. The command adds them to a line that can be pasted."""

    keys: tuple[str, ...] = ()
    respelling: tuple[str, str] | None = None  # a key or a value as typed, and as it should be


def advice(text: str, *keys: str) -> Advice:
    found = Advice(text)
    found.keys = keys
    return found


def respelt(text: str, wrong: str, right: str, *keys: str) -> Advice:
    """A fault cured by typing `right` for the key or the value `wrong`. An empty `right` drops the key."""
    found = advice(text, *keys)
    found.respelling = (wrong, right)
    return found


def is_curable(message: str) -> bool:
    return isinstance(message, Advice) and bool(message.keys or message.respelling)


def keys_of(messages: Iterable[str]) -> list[str]:
    """The overrides that these messages advise. Of two values for a key, the first counts."""
    found: dict[str, str] = {}
    for override in (key for message in messages if isinstance(message, Advice) for key in message.keys):
        found.setdefault(override.partition("=")[0], override)
    return list(found.values())


class InputError(ValueError):
    """Bad input or config. `faults` has a sentence for each fault: the place, the value and the cure."""

    def __init__(self, subject: str, faults: Sequence[str]) -> None:
        super().__init__(subject, list(faults))
        self.subject = subject
        curable = {fault: fault for fault in reversed(faults) if is_curable(fault)}
        self.faults = [curable.get(fault, fault) for fault in dict.fromkeys(faults)]
        self.cure = [f"Add the overrides {keys}"] if (keys := keys_of(self.faults)) else []  # the closing lines

    @property
    def account(self) -> str:
        """The faults, without the closing lines."""
        shown = self.faults[:MOST_FAULTS_SHOWN]
        if len(self.faults) > len(shown):
            shown.append(f"and {len(self.faults) - len(shown):,} more")
        return "\n  ".join([f"{self.subject} has {counted(len(self.faults), 'fault')}:", *shown])

    def __str__(self) -> str:
        return "\n".join([self.account, *self.cure])


class Misfit(InputError):
    """The network does not hold what the chosen cost needs. Another cost may suit it."""


def refuse(subject: str, faults: Sequence[str]) -> None:
    """Raise, if there is any fault."""
    if faults:
        raise InputError(subject, faults)


def counted(count: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def listed(items: Iterable[object], most: int = 12) -> str:
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` is most likely a misspelling of."""
    return next(iter(difflib.get_close_matches(word, list(known), n=1, cutoff=0.6)), None)


def driver_cure(url: str) -> str:
    if url.startswith("postgresql+psycopg2") or not url.startswith("postgres"):
        return "install it"
    return 'install it with pip install "expt[postgres]"'


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def disk_fault(error: OSError) -> str:
    """Why a file cannot be written, if the cause is one that the user can mend. Otherwise nothing."""
    file = os.path.abspath(error.filename or "a file")
    place = f"{os.path.basename(file)} cannot be written in {os.path.dirname(file)}"
    elsewhere = "choose another folder with hydra.run.dir= (hydra.sweep.dir= with -m)"
    if is_disk_full(error):
        return f"The disk is full ({error.strerror}): {place}; free some space, or {elsewhere}"
    if error.errno in (errno.EACCES, errno.EROFS):
        return f"{place} ({error.strerror}); {elsewhere}"
    return ""
