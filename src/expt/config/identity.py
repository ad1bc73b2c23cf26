"""Whether two configs are the same experiment, whichever releases made them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from expt.config.upgrade import former_values, in_first_form

Identity = dict[str, Any]  # by dotted key

# The keys that must be the same for two totals to be compared, for a run to give the same result, and for the trials
# of a study to be compared.
PROBLEM = ("network", "cost", "scenario")
SET_UP = ("solver", "encoding", "polish", "time_limit_s", "budget")  # which make one solver of a comparison
RUN = (*PROBLEM, *SET_UP, "seed", "repeats", "near_best_percent")
_TRIALS = ("budget", "tune.seeds", "tune.space", "tune.constraints", "tune.benchmarks")
STUDY = (*PROBLEM, "solver", "encoding", "seed", *_TRIALS)
RUN_LENGTH = ("solver.iterations", "solver.patience")  # of a population solver, unless there is a budget
INPUT = "the input files"


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values by their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def identity_of(values: dict[str, Any], input_sha256: str | None, keys: Sequence[str]) -> Identity:
    """What a config has under these keys. Its input counts by content, as the same file may lie elsewhere."""
    prefixes = tuple(f"{key}." for key in keys)
    found = {key: value for key, value in flatten(in_first_form(values)).items() if f"{key}.".startswith(prefixes)}
    found.pop("network.through_unbuilt", None)  # it is only the default of the cost's key
    return found | {"network.path": None, INPUT: input_sha256}


def differences(before: Identity, now: Identity) -> dict[str, tuple[Any, Any]]:
    """Each key that differs, with its two values. Two configs are the same experiment if there is none."""
    absent = former_values()
    found = {}
    for key in before | now:
        old = before.get(key, absent.get(key))
        new = now.get(key, absent.get(key))
        if old != new:
            found[key] = (old, new)
    return found


def _with_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_floats(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_floats(each) for each in value]
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value)
    return value


def as_text(identity: Identity) -> str:
    """The keys in order, with whole numbers as floats, so that 2 and 2.0 are the same."""
    return json.dumps(_with_floats(identity), sort_keys=True, default=str)


def sorting_key(identity: Identity) -> str:
    """A text that two identities share if they have no `differences`."""
    return as_text({key: new for key, (_, new) in differences({}, identity).items()})


def in_words(changed: Mapping[str, tuple[Any, Any]]) -> list[str]:
    return [f"{key} was {old!s:.20} and is {new!s:.20}" for key, (old, new) in changed.items()]
