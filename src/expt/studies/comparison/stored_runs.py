"""Run folders of any release, sorted into benchmarks and solvers, each with a readable name."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from expt.config.benchmark import problem_identity
from expt.config.identity import INPUT, SET_UP, Identity, differences, flatten, identity_of, sorting_key
from expt.config.upgrade import upgraded
from expt.errors import InputError, Message
from expt.output.folder import stored_result
from expt.output.ownership import read_record
from expt.solvers.result import Result
from expt.studies import statistics
from expt.studies.comparison import best_known
from expt.studies.comparison.samples import RUN_COLUMNS, Benchmark, Sample

MAX_VALUE_SHOWN = 24  # letters
CODE = "code"  # the key under which a set-up has the digest of the user's solver


@dataclass(frozen=True, eq=False)
class StoredRun:
    folder: Path
    result: Result
    values: dict[str, Any]  # its config
    record: dict[str, Any]  # its run.json

    @classmethod
    def read(cls, folder: Path) -> "StoredRun":
        result = stored_result(folder)
        try:
            values = upgraded(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")))
        except (OSError, ValueError, AttributeError, yaml.YAMLError) as error:
            what = f"its config.yaml cannot be read ({str(error).splitlines()[0]}), so its problem is not known"
            raise InputError(str(folder), [Message(what, "restore that file, or run it again")]) from None
        return cls(folder, result, values, read_record(folder))

    @cached_property
    def problem(self) -> Identity:
        return problem_identity(self.values, self.record.get("input_sha256"))

    @cached_property
    def set_up(self) -> Identity:
        """The keys that make its solver what it is, on any benchmark."""
        keys = identity_of(self.values, None, SET_UP) | {CODE: self.result.source_sha256.get("solver")}
        keys = {key: value for key, value in keys.items() if key not in self.record.get("replaced_by_budget", ())}
        if flatten(self.values).get("solver.strategy") == flatten(self.values).get("cost.strategy"):
            keys.pop("solver.strategy", None)
        return keys

    @property
    def runs(self) -> pd.DataFrame:
        """The seeds that ran to their end."""
        result = self.result
        if "repeats" not in result.tables:
            alone = [] if result.interrupted else [[getattr(result, column) for column in RUN_COLUMNS]]
            return pd.DataFrame(alone, columns=RUN_COLUMNS)
        runs = result.tables["repeats"].reindex(columns=RUN_COLUMNS)
        if "evaluations" not in result.tables["repeats"]:  # an earlier release kept only the best seed's
            runs.loc[runs["seed"] == result.seed, "evaluations"] = result.evaluations
        return runs

    @property
    def gains_by_polish(self) -> bool:
        seeds = self.result.tables.get("repeats")
        if seeds is None or "search_cost" not in seeds:
            return self.result.total_cost != self.result.search_cost and self.result.feasible
        return bool(((seeds["total_cost"] != seeds["search_cost"]) & seeds["feasible"]).any())


Group = list[StoredRun]


def _by_problem(runs: Sequence[StoredRun]) -> list[Group]:
    """A run's digest also covers the contents of catalogues, and a number to place that a file gives.

    The run of an earlier release has none, and goes by its keys.
    """
    digests: dict[str, str] = {}
    for run in runs:
        if "benchmark" in run.record:
            digests.setdefault(sorting_key(run.problem), run.record["benchmark"])
    groups: dict[str, Group] = {}
    for run in runs:
        keys = sorting_key(run.problem)
        groups.setdefault(run.record.get("benchmark") or digests.get(keys, keys), []).append(run)
    return list(groups.values())


def _shown(key: str, value: Any) -> str:
    if key in (CODE, INPUT):
        return f"{'input' if key == INPUT else key}={str(value or 'unknown')[:7]}"
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if len(text) > MAX_VALUE_SHOWN:
        text = f"…{text[1 - MAX_VALUE_SHOWN :]}"
    return f"{key.partition('.')[2] or key}={text}"


def _told_apart(names: list[str], identities: list[Identity]) -> list[str]:
    """The names, each followed by the keys in which it differs from others of that name."""
    first: dict[str, Identity] = {}
    varied: dict[str, set[str]] = {name: set() for name in names}
    for name, own in zip(names, identities, strict=True):
        varied[name] |= set(differences(first.setdefault(name, own), own))
    labels = []
    seen: Counter[str] = Counter()
    for name, own in zip(names, identities, strict=True):
        keys = varied[name] - {"solver._target_"} if CODE in varied[name] else varied[name]
        shown = [_shown(key, own.get(key)) for key in sorted(keys) if own.get(key) is not None or key == CODE]
        label = " ".join([name, *shown])
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def _plain_name(group: Group) -> str:
    """A name of the user's, or else the network, the cost and the number placed."""
    for run in group:
        given = flatten(run.values).get("benchmark.name")
        if given and not best_known.named(given):
            return str(given)
    run = group[0]
    words = [run.result.network, flatten(run.values).get("cost.name") or run.result.problem]
    if run.problem["scenario"] is not None:
        words.append(f"scenario={run.problem['scenario']}")
    return " ".join(words)


def _benchmarks(groups: list[Group]) -> list[Benchmark]:
    names = _told_apart([_plain_name(group) for group in groups], [group[0].problem for group in groups])
    found = []
    for name, (run, *others) in zip(names, groups, strict=True):
        built_in = best_known.matching(run.problem, run.result.network, run.result.problem)
        own_name = any(flatten(each.values).get("benchmark.name") == name for each in [run, *others])
        if built_in and own_name:
            built_in = replace(built_in, name=name)
        found.append(built_in or Benchmark(name, run.result.unit))
    return found


def _sample(benchmark: Benchmark, solver: str, group: Group, warnings: list[str]) -> Sample:
    """A seed that is met again counts once."""
    costs: dict[int, float] = {}
    runs = []
    improvements = []
    folders = []
    for stored in group:
        own = stored.runs
        by_seed = dict(zip(own["seed"], statistics.ranked_costs(own), strict=True))
        if changed := [seed for seed, cost in by_seed.items() if costs.get(seed, cost) != cost]:
            warnings.append(
                f"{stored.folder} has seed {changed[0]} of {solver} on {benchmark.name} again, at another cost, as a "
                "time limit or another version can give. The first counts; to compare the two, set solver.name on one"
            )
        new = [seed for seed in by_seed if seed not in costs]
        if new:
            costs = by_seed | costs
            runs.append(own[own["seed"].isin(new)])
            folders.append(stored.folder)
            if (kept := stored.result.tables.get("improvements")) is not None:
                improvements.append(kept[kept["seed"].isin(new)])
    curves = pd.concat(improvements, ignore_index=True) if len(improvements) == len(runs) else None
    had_polish = bool(group[0].values.get("polish"))
    gains = had_polish and any(stored.gains_by_polish for stored in group)
    return Sample(benchmark, solver, pd.concat(runs, ignore_index=True), curves, folders, had_polish, gains)


def samples_of(runs: Sequence[StoredRun], warnings: list[str]) -> dict[StoredRun, Sample]:
    """For each run, the sample that it is part of. Each must have a seed that ran to its end."""
    keys = {run: sorting_key(run.set_up) for run in runs}
    solvers = {key: run for run, key in keys.items()}
    names = _told_apart([run.result.solver for run in solvers.values()], [run.set_up for run in solvers.values()])
    labels = dict(zip(solvers, names, strict=True))
    problems = _by_problem(runs)
    groups: dict[tuple[Benchmark, str], Group] = {}
    benchmarks = {run: own for own, group in zip(_benchmarks(problems), problems, strict=True) for run in group}
    for run in runs:
        groups.setdefault((benchmarks[run], labels[keys[run]]), []).append(run)
    found: dict[StoredRun, Sample] = {}
    for (benchmark, label), group in groups.items():
        found |= dict.fromkeys(group, _sample(benchmark, label, group, warnings))
    return found
