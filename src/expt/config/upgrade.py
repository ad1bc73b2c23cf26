"""The upgrade of a config that an earlier release stored, or that was written for one: a step for each release."""

from collections.abc import Mapping, Sequence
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
    is_shared: bool = False  # other classes had a key of that name already
    unless: str = ""  # a subclass of the owner that had it already

    def applies_to(self, values: Values) -> bool:
        group = values.get(self.group)
        return _is_of_class(group, self.owner) and not _is_of_class(group, self.unless)


class Step(NamedTuple):
    """What has changed between a release and the next."""

    release: str
    moved: Mapping[str, str]  # dotted paths: the old, and the new
    added: list[Added]
    defaults: Sequence[Added] = ()  # keys whose default is now null, each with the value that it had

    def added_to(self, values: Values) -> list[Added]:
        """The keys that this config's classes have gained."""
        return [added for added in self.added if added.applies_to(values)]


_FILE = "expt.formats.sources.File"
_EXPANSION = "expt.problems.expansion.model.Model"
_CHECK = "expt.problems.check.problem.CheckCost"
_WORKS = "expt.problems.works.model.Model"
_INVESTMENT = "expt.problems.investment.model.InvestmentKeys"
_STAGES = "expt.problems.stages.model.Model"
_CAPACITORS = "expt.problems.capacitors.model.Model"
_COMPENSATION = "expt.problems.capacitors.problem.CompensationCost"
_PAPERS_NETWORKS = ("expt.formats.sources.BuiltIn", "expt.formats.sources.OwnCopy")
_LIMIT_KEYS = {
    "max_loading_percent": None,
    "default_band_pu": [0.95, 1.05],
    "default_low_voltage_band_pu": [0.9, 1.1],
    "low_voltage_kv": 1,
    "default_loading_percent": 100,
}
_CASE_KEYS = {
    "cases": None,
    "default_cases": [
        {"name": "peak_load", "load": 1.0, "generation": 0.0},
        {"name": "peak_feed_in", "load": 0.1, "generation": 1.0},
    ],
    "set_point_pu": 1.025,
    "deadband_steps": 0.6,
}
_OUTAGE_KEYS = {
    "outages": False,
    "max_dark_kw": None,
    "outage_kv": [1, 52],
    "outage_band_pu": [0.9, 1.1],
    "outage_loading_percent": 100,
    "outage_tolerance_pu": 0.005,
    "outage_tolerance_percent": 2,
    "outage_switchings": 1,
}


def _shared(keys: Values, owner: str, unless: str = "") -> list[Added]:
    return [Added("cost", key, value, owner, is_shared=True, unless=unless) for key, value in keys.items()]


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
            Added("network", "tables", {}, _FILE),
            Added("cost", "hosting_tolerance_pu", 0.0, _CHECK),
            Added("cost", "hosting_tolerance_percent", 0.0, _CHECK),
            Added("network", "fault_level_mva", None, _FILE),
            Added("cost", "fault_levels", False, _CHECK),
            Added("cost", "voltage_factor", 1.1, "expt.operation.planning.LimitKeys"),
            Added("cost", "low_voltage_factor", 1.1, "expt.operation.planning.LimitKeys"),
            Added("cost", "forbidden", [], _WORKS),
            Added("cost", "committed", None, _WORKS),
            Added("solver", "published", False, "expt.solvers.interface.PapersMethod"),
            *_shared(_OUTAGE_KEYS, "expt.operation.outages.keys.OutageKeys"),
            *_shared({"profiles": False, "step_minutes": None}, "expt.operation.year.keys.YearKeys"),
            *_shared({"curtailment": 0.0, "curtailment_per_kwh": 0.0}, _WORKS),
            *_shared({"years": 10, "interest_rate": 0.05}, _WORKS, unless=_INVESTMENT),
            *_shared(_LIMIT_KEYS | _CASE_KEYS, _EXPANSION),
            *_shared(_LIMIT_KEYS | _CASE_KEYS, _STAGES),
            *_shared(_LIMIT_KEYS, _CAPACITORS, unless=_COMPENSATION),
            *_shared(_CASE_KEYS, _CAPACITORS),
        ],
        defaults=[
            Added("cost", key, value, owner)
            for owner in (_EXPANSION, _STAGES)
            for key, value in [("min_voltage_pu", 0.95), ("max_voltage_pu", 1.05)]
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
    if values.get("budget") is None:
        values.pop("budget", None)
    if not values.get("tune", {}).get("benchmarks"):
        values.get("tune", {}).pop("benchmarks", None)
    for step in reversed(STEPS):
        # On the papers' networks, the default that is left to the network comes to the old one.
        if any(_is_of_class(values.get("network"), kind) for kind in _PAPERS_NETWORKS):
            for changed in step.defaults:
                if changed.applies_to(values) and values[changed.group].get(changed.key) is None:
                    values[changed.group][changed.key] = changed.value
        for added in step.added:
            group = values.get(added.group, {})
            is_new = not added.is_shared or added.applies_to(values)
            if is_new and added.key in group and group[added.key] == added.value:
                del group[added.key]
        _rename_paths(values, {new: old for old, new in step.moved.items()})
    return values


def former_values() -> Values:
    """For each key that was added, by its dotted name, the value that stands for its absence."""
    of_groups = {f"{added.group}.{added.key}": added.value for step in STEPS for added in step.added}
    return of_groups | {"near_best_percent": 0.1}


def _copy(values: Values) -> Values:
    """A copy of the dicts alone: a network that is held in memory may be large."""
    return {key: _copy(value) if isinstance(value, dict) else value for key, value in values.items()}
