"""The upgrade of a config that an earlier release stored, or that was written for one: a step for each release."""

from collections.abc import Mapping
from copy import deepcopy
from importlib import import_module
from typing import Any, NamedTuple

Values = dict[str, Any]
_PATH_KEYS = ("_target_", "strategy")


class Added(NamedTuple):
    """A key that a release did not have."""

    group: str
    key: str
    value: Any  # with which a run does what that release did
    owner: str  # the class that has the key. A user's subclass gets it too


class Step(NamedTuple):
    """What has changed between a release and the next."""

    release: str
    moved: Mapping[str, str]  # dotted paths: the old, and the new
    added: list[Added]

    def added_to(self, values: Values) -> list[Added]:
        """The keys that this config's classes have gained."""
        return [added for added in self.added if _is_of_class(values.get(added.group), added.owner)]


_FILE = "expt.formats.sources.File"
_EXPANSION = "expt.problems.expansion.model.Model"
_CHECK = "expt.problems.check.problem.CheckCost"
STEPS = [
    Step(
        release="0.1.0",
        moved={
            "expt.networks.sources": "expt.formats.sources",
            "expt.networks.vitoria": "expt.formats.vitoria",
            "expt.solvers.strategies.siting": "expt.search.siting.strategy",
            "expt.solvers.strategies.expansion": "expt.search.expansion.strategy",
            "expt.solvers.strategies.capacitors": "expt.search.capacitors.strategy",
            "expt.solvers.strategies.pmedian": "expt.search.pmedian.strategy",
        },
        added=[
            Added("network", "header", {}, _FILE),
            Added("network", "base_mva", None, _FILE),
            Added("network", "crs", None, _FILE),
            Added("network", "snap_m", 0.5, _FILE),
            Added("cost", "through_unbuilt", True, _EXPANSION),
            Added("cost", "search_substations", False, _EXPANSION),
            Added("cost", "currency", "USD", _EXPANSION),
        ],
    ),
    Step(
        release="0.2.0",
        moved={},
        added=[
            Added("cost", "hosting_tolerance_pu", 0.0, _CHECK),
            Added("cost", "hosting_tolerance_percent", 0.0, _CHECK),
            Added("solver", "published", False, "expt.solvers.interface.PapersMethod"),
        ],
    ),
]


def locate(target: str) -> Any:
    """What a dotted path names."""
    module, _, name = target.rpartition(".")
    return getattr(import_module(module), name)


def _rename_paths(values: Values, names: Mapping[str, str]) -> None:
    for key, value in values.items():
        if isinstance(value, dict):
            _rename_paths(value, names)
        elif key in _PATH_KEYS and isinstance(value, str):
            for old, new in names.items():
                if f"{value}.".startswith(f"{old}."):
                    values[key] = new + value.removeprefix(old)


def _is_of_class(group: object, owner: str) -> bool:
    if not isinstance(group, dict):
        return False
    try:
        classes = locate(str(group.get("_target_"))).__mro__
    except (ImportError, AttributeError, ValueError):  # the check of the config says so
        return False
    return any(f"{each.__module__}.{each.__qualname__}" == owner for each in classes)


def upgraded(values: Values) -> Values:
    """The config with today's paths and keys. One that has them all comes back the same."""
    values = _copy(values)
    for step in STEPS:
        _rename_paths(values, step.moved)
    for step in STEPS:
        for added in step.added_to(values):
            values[added.group].setdefault(added.key, deepcopy(added.value))
    return values


def in_first_form(values: Values) -> Values:
    """The config with the first release's paths, and without the keys that only say what earlier releases did.

    One experiment has the same first form under every release, so a study that is named after it is found again.
    """
    values = _copy(values)
    for step in reversed(STEPS):
        _rename_paths(values, {new: old for old, new in step.moved.items()})
        for added in step.added:
            group = values.get(added.group, {})
            if added.key in group and group[added.key] == added.value:
                del group[added.key]
    return values


def former_values() -> Values:
    """For each key that was added, by its dotted name, the value that stands for its absence."""
    of_groups = {f"{added.group}.{added.key}": added.value for step in STEPS for added in step.added}
    return of_groups | {"near_best_percent": 0.1}


def _copy(values: Values) -> Values:
    """Of the dicts alone: a network that is held in memory may be large."""
    return {key: _copy(value) if isinstance(value, dict) else value for key, value in values.items()}
