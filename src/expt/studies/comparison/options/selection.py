"""When stored runs are a planner's options, and what each is called."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from expt.config.identity import RUN, flatten, identity_of, sorting_key
from expt.config.overrides import key_of
from expt.output.columns import LEADING
from expt.studies.comparison.samples import Sample
from expt.studies.comparison.stored_runs import StoredRun
from expt.studies.resuming import job_folders

MAX_VALUE_SHOWN = 60  # letters
# Keys of the network that leave its equipment and its loads as they are.
_NOT_EQUIPMENT = ("network.crs", "network.source_pu", "network.fault_level_mva", "network.scenario")
_NOT_SHOWN = ("name", "_target_", "strategy")
_GROUPS = ("cost", "solver")


def _is_sweep(path: Path) -> bool:
    """A sweep of version 0.2 or before has only its summary to show for it."""
    return job_folders(path) is not None or (path / "summary.csv").is_file()


def _network(run: StoredRun) -> str:
    keys = identity_of(run.values, run.record.get("input_sha256"), ["network"])
    return sorting_key({key: value for key, value in keys.items() if key not in _NOT_EQUIPMENT})


def single_runs(paths: Sequence[Path], runs: Sequence[StoredRun], samples: Sequence[Sample]) -> list[StoredRun]:
    """Each folder once, if there are several and none is part of an experiment on solvers. Otherwise none."""
    given = [path.expanduser() for path in paths]
    has_table = any(path.is_file() and path.name != "result.json" for path in given)
    has_seeds = any(len(sample.runs) > 1 for sample in samples)
    is_named = all(
        run.folder in given or run.folder / "result.json" in given or run.folder.parent in given for run in runs
    )
    has_sweep = any(_is_sweep(path) for path in given if path.is_dir())
    distinct = list({run.folder.resolve(): run for run in runs}.values())
    return [] if has_table or has_seeds or has_sweep or not is_named or len(distinct) < 2 else distinct


def on_one_network(runs: Sequence[StoredRun]) -> bool:
    return len(set(map(_network, runs))) == 1


def names_of(runs: Sequence[StoredRun]) -> list[str]:
    """The name of each folder, with as many of those above it as tell it from the others."""
    paths = [run.folder.resolve().parts for run in runs]
    depths = [1] * len(paths)
    while True:
        names = [Path(*parts[-depth:]).as_posix() for parts, depth in zip(paths, depths, strict=True)]
        counts = Counter([*names, *LEADING])
        if max(counts.values()) == 1:
            return names
        depths = [depth + (counts[name] > 1) for name, depth in zip(names, depths, strict=True)]


def as_typed(value: Any) -> str:
    """A config's value as on the command line."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{as_typed(each)}" for key, each in value.items() if each is not None) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(as_typed, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else str(value)


def shortened(text: str) -> str:
    """The text without its middle, if it is long."""
    half = MAX_VALUE_SHOWN // 2
    return text if len(text) <= MAX_VALUE_SHOWN else f"{text[:half]}…{text[-half:]}"


def _keys(run: StoredRun) -> dict[str, Any]:
    flat = flatten({key: value for key, value in run.values.items() if key in RUN})
    return {key: value for key, value in flat.items() if key not in ("network.path", "near_best_percent")}


def _chosen(run: StoredRun, group: str) -> str:
    """The run's option of a config group."""
    fallback = {"cost": run.result.problem, "solver": run.result.solver}
    return str(flatten(run.values).get(f"{group}.name") or fallback.get(group, ""))


def _typed(run: StoredRun, key: str) -> list[str]:
    """The overrides that set the key, or an item in it."""
    return [each for each in run.record.get("overrides", []) if f"{key_of(each)}.".startswith(f"{key}.")]


def _varies(key: str, runs: Sequence[StoredRun], configs: Sequence[dict[str, Any]]) -> bool:
    """The defaults of two costs, or of two solvers, differ as a matter of course. What was typed always counts."""
    group, _, rest = key.partition(".")
    if rest in _NOT_SHOWN:
        return False
    is_typed = any(_typed(run, key) for run in runs)
    first: dict[str, Any] = {}
    for run, config in zip(runs, configs, strict=True):
        among = _chosen(run, group) if group in _GROUPS and not is_typed else ""
        if first.setdefault(among, config.get(key)) != config.get(key):
            return True
    return False


def settings_of(runs: Sequence[StoredRun]) -> list[list[str]]:
    """For each run, the overrides that tell it from the others."""
    configs = list(map(_keys, runs))
    groups = [group for group in _GROUPS if len({_chosen(run, group) for run in runs}) > 1]
    keys = [key for key in dict.fromkeys(key for config in configs for key in config) if _varies(key, runs, configs)]
    found = []
    for run, config in zip(runs, configs, strict=True):
        own = [f"{group}={_chosen(run, group)}" for group in groups]
        for key in keys:
            value = config.get(key)
            if isinstance(value, list) and any(_typed(each, key) for each in runs):  # a whole catalogue says little
                own += map(shortened, _typed(run, key) or _untyped(key, run, runs))
            elif value is not None:
                own.append(f"{key}={shortened(as_typed(value))}")
        found.append(own)
    return found


def _untyped(key: str, run: StoredRun, runs: Sequence[StoredRun]) -> list[str]:
    """The override of another run that gave the same list, as when this one repeats it."""
    alike = [each for each in runs if _keys(each).get(key) == _keys(run).get(key)]
    return next(filter(None, (_typed(each, key) for each in alike)), [])


def cost_of(run: StoredRun) -> str:
    return _chosen(run, "cost")
