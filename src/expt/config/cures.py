"""The overrides that cure an error: the advice in its faults is taken, and tried, until the problem can be posed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from expt.config.catalogue import options
from expt.config.checks import built_in, check
from expt.config.composition import Composed
from expt.config.overrides import amended, key_of
from expt.config.posing import pose
from expt.errors import InputError, Misfit, advice, counted, is_curable, keys_of, listed, respelt

MOST_BYTES_TRIED = 5_000_000  # of a file, which is read again for each round of advice
MOST_ROUNDS = 6
MOST_JOBS_TRIED = 20
MOST_LEFT_SHOWN = 10
LIKELIEST_COSTS = ("check", "siting", "pmedian", "reconfiguration", "expansion", "compensation")


@dataclass(frozen=True)
class Cure:
    taken: list[str] = field(default_factory=list)  # the advice, in the order in which it came up
    left: list[str] = field(default_factory=list)  # the faults that remain with it
    is_tried: bool = True

    def applied(self, words: Sequence[str]) -> list[str]:
        for each in self.taken:
            words = amended(words, [each])
        return list(words)


@dataclass(frozen=True)
class Adviser:
    typed: Sequence[str]
    compose: Callable[[list[str]], list[Composed]]  # the jobs that some overrides make
    show: Callable[[Cure], str]  # what to type, on one line

    def _try(self, cure: Cure, most_bytes: float) -> Cure:
        """The cure with the faults that remain. A fault of a sweep remains if it is that of any job."""
        try:
            configs = [check(job) for job in self.compose(cure.applied(self.typed))]
            problems = list({repr(config.problem_values): config for config in configs}.values())[:MOST_JOBS_TRIED]
            if sum(file.stat().st_size for config in problems for file in config.network.files()) > most_bytes:
                return replace(cure, left=[], is_tried=False)
            for config in problems:
                pose(config)
        except InputError as error:
            return replace(cure, left=error.faults)
        return replace(cure, left=[])

    def _follow(self, messages: Sequence[str], most_bytes: float = MOST_BYTES_TRIED) -> Cure:
        cure = Cure(left=list(messages))
        for _ in range(MOST_ROUNDS):
            words = cure.applied(self.typed)
            new = _agreed([each for each in cure.left if each not in cure.taken], words)
            if not new:
                break
            cure = self._try(Cure(cure.taken + new), most_bytes)
        return cure

    def _other_cost(self, error: InputError) -> Cure | None:
        """The likeliest other cost under which the network can be posed."""
        signs = ("network.columns", "cost=check")
        if not isinstance(error, Misfit) and not any(sign in fault for sign in signs for fault in error.faults):
            return None
        # A misfit is found before much is read, so even a large file is worth reading for the likeliest cost.
        most_bytes, models = float("inf") if isinstance(error, Misfit) else MOST_BYTES_TRIED, built_in("cost")
        for name in dict.fromkeys([*(each for each in LIKELIEST_COSTS if each in models), *options("cost")]):
            text, key = f"The network does fit cost={name}.", f"cost={name}"
            cure = self._follow(
                [advice(text, key) if models[name].takes_scenario else respelt(text, "scenario", "", key)], most_bytes
            )
            if cure.taken and cure.is_tried and not cure.left:
                return cure
            most_bytes = MOST_BYTES_TRIED
        return None

    def closing(self, error: InputError) -> list[str]:
        """The last lines of the error's message. There are none if no keys are known to help."""
        cure = self._follow(error.faults)
        if (cure.left or not cure.taken) and not _helps(cure) and (other := self._other_cost(error)):
            return [other.taken[0], *_further("It needs", other.taken[1:]), *self._last(other)]
        if not _helps(cure):
            return []
        lines = _further("After that comes", [each for each in cure.taken if each not in error.faults])
        shown, left = set(error.faults), set(cure.left)
        uncured = [each for each in error.faults if each in left or not (cure.is_tried or is_curable(each))]
        if hidden := [each for each in cure.left if each not in shown]:
            lines += [
                f"With those keys there {'is' if len(hidden) == 1 else 'are'} {counted(len(hidden), 'more fault')}:"
            ]
            lines += [f"  {each}" for each in hidden[:MOST_LEFT_SHOWN]]
        if uncured or hidden:
            return [*lines, "Keys cure only some of this. Correct the rest, and then use:", self.show(cure)]
        return lines + self._last(cure)

    def _last(self, cure: Cure) -> list[str]:
        keys = [key for key in map(key_of, keys_of(cure.taken)) if key.startswith("network.") and key != "network.path"]
        untried = [] if cure.is_tried else ["The file is too large to try this on, so it may need more."]
        lead = f"Check what is offered for {listed(keys)} against your network, then run:" if keys else "Run instead:"
        return [*untried, lead, self.show(cure)]

    def warning(self, message: str) -> str:
        """A warning, with what to type if its advice works."""
        cure = self._follow([message])
        return f"{message}\n{self.show(cure)}" if cure.taken and not cure.left else message


def _agreed(messages: Sequence[str], words: Sequence[str]) -> list[str]:
    """The advice that changes the command, and does not undo the advice before it."""
    found: list[str] = []
    seen = []
    for message in filter(is_curable, messages):
        if (cure := (keys_of([message]), getattr(message, "respelling", None))) not in seen:
            seen.append(cure)  # thousands of rows may give the same advice
            if amended(words, [*found, message]) != amended(words, found):
                found.append(message)
    return found


def _helps(cure: Cure) -> bool:
    """Whether some fault has gone, and no advised key has become a fault itself."""
    keys = map(key_of, keys_of(cure.taken))
    is_refused = any(fault.startswith(f"{key} is") for key in keys for fault in cure.left if fault not in cure.taken)
    return any(each not in cure.left for each in cure.taken) and not is_refused


def _further(lead: str, faults: Sequence[str]) -> list[str]:
    return [f"{lead}:", *(f"  {fault}" for fault in faults)] if faults else []
