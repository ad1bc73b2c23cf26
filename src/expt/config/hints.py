"""The command that would mend an error: the overrides that it offers are taken, and tried, until the problem builds."""

import math
import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from expt.config.building import build
from expt.config.catalogue import options
from expt.config.checks import built_in, check
from expt.config.composition import Composed
from expt.config.overrides import amended, key_of
from expt.errors import InputError, Message, Misfit, Respelling, as_message, counted, listed, overrides_in

MAX_BYTES_TRIED = 5_000_000  # of a file, which is read again in each round
MAX_ROUNDS = 6
MAX_JOBS_TRIED = 20
MAX_LEFT_SHOWN = 10
LIKELIEST_COSTS = ("check", "siting", "pmedian", "reconfiguration", "expansion", "compensation", "reliability")


@dataclass(frozen=True)
class Amendment:
    """A change to the command, and how it fared."""

    taken: list[Message] = field(default_factory=list)  # whose overrides it has, in the order in which they came up
    left: list[Message] = field(default_factory=list)  # the errors that remain with it
    is_tried: bool = True
    described: str = ""  # the file of tables, if to say where its figures are could mend what remains

    def applied(self, words: Sequence[str]) -> list[str]:
        for message in self.taken:
            words = amended(words, [message])
        return list(words)

    @property
    def keys(self) -> list[str]:
        return [key_of(override) for override in overrides_in(self.taken)]

    @property
    def helps(self) -> bool:
        """Whether some error has gone, and no offered key has become an error itself."""
        keys = self.keys
        is_refused = any(error.key in keys for error in self.left if error not in self.taken)
        return any(error not in self.left for error in self.taken) and not is_refused


@dataclass(frozen=True)
class Adviser:
    """Finds what to type instead of a command, or a call, that was refused or warned of."""

    typed: Sequence[str]
    compose: Callable[[list[str]], list[Composed]]  # the jobs that some overrides make
    show: Callable[[Amendment], str]  # what to type, on one line

    def _tried(self, amendment: Amendment, max_bytes: float) -> Amendment:
        """The amendment with the errors that remain. In a sweep, those of any job remain."""
        try:
            configs = [check(job) for job in self.compose(amendment.applied(self.typed))]
            distinct = {repr(config.problem_values): config for config in configs}
            problems = list(distinct.values())[:MAX_JOBS_TRIED]
            if sum(file.stat().st_size for config in problems for file in config.network.files()) > max_bytes:
                return replace(amendment, is_tried=False)
            for config in problems:
                build(config)
        except InputError as error:
            return replace(amendment, left=error.errors, described=error.described)
        return amendment

    def _followed(self, messages: Sequence[Message], max_bytes: float = MAX_BYTES_TRIED) -> Amendment:
        """Take what these messages offer, then what the errors after that offer, and so on."""
        amendment = Amendment(left=list(messages))
        for _ in range(MAX_ROUNDS):
            untaken = [error for error in amendment.left if error not in amendment.taken]
            new = _worth_taking(untaken, amendment.applied(self.typed))
            if not new:
                break
            amendment = self._tried(Amendment(amendment.taken + new), max_bytes)
        return amendment

    def _other_cost(self, error: InputError) -> Amendment | None:
        """The likeliest other cost under which the network builds."""
        if not isinstance(error, Misfit) and not any(map(_may_be_of_the_cost, error.errors)):
            return None
        # A misfit is found before much is read, so even a large file is worth reading for the likeliest cost.
        max_bytes = math.inf if isinstance(error, Misfit) else MAX_BYTES_TRIED
        models = built_in("cost")
        likeliest = [name for name in LIKELIEST_COSTS if name in models]
        for name in dict.fromkeys([*likeliest, *options("cost")]):
            offer = Message(f"The network does fit cost={name}.", overrides=(f"cost={name}",))
            if not models[name].takes_scenario:
                offer = replace(offer, respelling=Respelling("scenario", ""))
            amendment = self._followed([offer], max_bytes)
            leads_to_another = "cost" in map(key_of, overrides_in(amendment.taken[1:]))
            if amendment.taken and amendment.is_tried and not amendment.left and not leads_to_another:
                return amendment
            max_bytes = MAX_BYTES_TRIED
        return None

    def closing(self, error: InputError) -> list[str]:
        """The last lines of the error's message. They end in a command, if any is known to help."""
        amendment = self._followed(error.errors)
        if amendment.helps:
            lines = self._outcome(error, amendment)
        elif other := self._other_cost(error):
            amendment = other
            lines = [str(other.taken[0]), *_indented("It needs", other.taken[1:]), *self._invitation(other)]
        else:
            lines = []
        if not (described := error.described or amendment.described):
            return lines
        command = shlex.join(["expt", "--describe", _shortened(described)])
        if not lines or amendment.left:
            return [*lines, "To see what was recognised, and to say where the figures are, start from:", command]
        return [*lines[:-2], f"To say yourself where the figures are, start from: {command}", *lines[-2:]]

    def _outcome(self, error: InputError, amendment: Amendment) -> list[str]:
        """The errors that came up on the way and those that remain, then the command."""
        shown = set(error.errors)
        lines = _indented("After that comes", [each for each in amendment.taken if each not in shown])
        if hidden := [each for each in amendment.left if each not in shown]:
            count = f"{'is' if len(hidden) == 1 else 'are'} {counted(len(hidden), 'more error')}"
            lines += _indented(f"With those keys there {count}", hidden[:MAX_LEFT_SHOWN])
        mends_all = not amendment.left if amendment.is_tried else all(each.amends_command for each in shown)
        if mends_all:
            return lines + self._invitation(amendment)
        return [*lines, "Keys mend only some of this. Correct the rest, and then use:", self.show(amendment)]

    def _invitation(self, amendment: Amendment) -> list[str]:
        lines = []
        if not amendment.is_tried:
            lines.append("The file is too large to try this on, so it may need more.")
        if guessed := [key for key in amendment.keys if key.startswith("network.") and key != "network.path"]:
            lines.append(f"Check what is offered for {listed(guessed)} against your network, then run:")
        else:
            lines.append("Run instead:")
        return [*lines, self.show(amendment)]

    def warning(self, message: Message | str) -> str:
        """A warning's sentence, with what to type if its overrides work."""
        amendment = self._followed([as_message(message)])
        if amendment.taken and not amendment.left:
            return f"{message}\n{self.show(amendment)}"
        return str(message)


def _shortened(path: str) -> str:
    """From the current folder if it lies there, and else in full."""
    with suppress(ValueError):
        return re.sub("^-", "./-", str(Path(path).relative_to(Path.cwd())))
    return path


def _may_be_of_the_cost(error: Message) -> bool:
    """Whether it could come of the wrong cost: a column that this one needs, or a solver that it does not take."""
    return error.key == "cost" or error.key.startswith("network.columns")


def _worth_taking(messages: Sequence[Message], words: Sequence[str]) -> list[Message]:
    """Those whose offer changes the command, and does not undo an offer before it."""
    taken: list[Message] = []
    seen = set()  # thousands of rows may make the same offer
    for message in messages:
        offer = (message.overrides, message.respelling)
        if not message.amends_command or offer in seen:
            continue
        seen.add(offer)
        if amended(words, [*taken, message]) != amended(words, taken):
            taken.append(message)
    return taken


def _indented(lead: str, messages: Sequence[Message]) -> list[str]:
    if not messages:
        return []
    return [f"{lead}:", *(f"  {message}" for message in messages)]
