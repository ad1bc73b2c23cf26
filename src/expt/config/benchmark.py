"""The name that two runs share exactly when their totals can be compared."""

import hashlib
from typing import Any

from expt.config.identity import PROBLEM, Identity, as_text, identity_of
from expt.config.schema import Config
from expt.formats.held import Held
from expt.formats.sources import File
from expt.formats.text import in_parts
from expt.problems.base import Reportable

# They say what a cost is called, how `auto` searches it, and what the number to place would otherwise have been.
_NOT_PRICED = ("cost.name", "cost.strategy", "network.scenario")


def problem_identity(values: dict[str, Any], input_sha256: str | None) -> Identity:
    """The keys that must be the same for two totals to be compared, from a config alone."""
    keys = identity_of(values, input_sha256, PROBLEM)
    if keys.get("scenario") is None:
        keys["scenario"] = keys.get("network.scenario")
    return {key: value for key, value in keys.items() if key not in _NOT_PRICED}


def benchmark_of(config: Config, problem: Reportable) -> str:
    """The network, the problem and the number placed in words, then a digest of their keys and files."""
    files = config.cost.files(config.network)
    paths = [str(file) for file in files]
    keys = config.identity(PROBLEM)
    if problem.scenario is not None:
        keys["scenario"] = problem.scenario
    priced = {key: value for key, value in keys.items() if key not in _NOT_PRICED and value not in [None, *paths]}
    digest = hashlib.sha256(as_text(priced).encode())
    for file in files:
        for data in in_parts(file):
            digest.update(data)
    is_users = isinstance(config.network, File | Held)  # whose name may change while it stays the same
    words = ["input" if is_users else config.network.label, problem.name]
    if problem.scenario is not None:
        words.append(f"scenario={problem.scenario}")
    return " ".join([*words, digest.hexdigest()[:8]])
