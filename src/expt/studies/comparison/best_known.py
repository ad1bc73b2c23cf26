"""The best known values of the built-in benchmarks. They are in no config, so that no solver can see them."""

import json
from functools import cache
from pathlib import Path

from expt.config.benchmark import problem_identity
from expt.config.checks import check
from expt.config.composition import Composer
from expt.config.identity import Identity, differences
from expt.studies.comparison.samples import Benchmark


@cache
def _entries() -> dict[str, dict]:
    return json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))


def named(name: str) -> Benchmark | None:
    """The built-in benchmark of that name."""
    entry = _entries().get(name)
    return Benchmark(name, entry["unit"], entry["best_known"], entry["source"]) if entry else None


@cache
def _identity(name: str) -> Identity:
    config = check(Composer().compose([f"benchmark={name}"]))
    return problem_identity(config.values, config.input_sha256)


def matching(identity: Identity, network: str, problem: str) -> Benchmark | None:
    """The built-in benchmark that is this problem, whatever keys chose it."""
    for name, entry in _entries().items():
        is_alike = (entry["network"], entry["problem"], entry["scenario"]) == (network, problem, identity["scenario"])
        if is_alike and not differences(_identity(name), identity):  # composing each of them would take seconds
            return named(name)
    return None
