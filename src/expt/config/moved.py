"""What has changed in configs since the first release: dotted paths that moved, and keys that were added."""

from typing import Any

MOVED = {
    "expt.networks.sources": "expt.formats.sources",
    "expt.networks.vitoria": "expt.formats.vitoria",
    **{
        f"expt.solvers.strategies.{name}": f"expt.search.{name}.strategy"
        for name in ("siting", "expansion", "capacitors", "pmedian")
    },
}
# What the first release did, where a default differs from that. A study that began without these keys keeps it.
FORMER = {"cost.through_unbuilt": True, "cost.search_substations": False}
# With the value at which each key changes nothing.
ADDED: dict[str, Any] = {"network.header": {}, "network.base_mva": None, "network.crs": None, "network.snap_m": 0.5}
ADDED |= FORMER | {"cost.currency": "USD"}


def _renamed(key: str, value: Any, names: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {inner: _renamed(inner, value[inner], names) for inner in value}
    for old, new in names.items() if key in ("_target_", "strategy") else ():
        if f"{value}.".startswith(f"{old}."):
            return new + value[len(old) :]
    return value


def current(values: dict[str, Any]) -> dict[str, Any]:
    """A config with today's paths."""
    return _renamed("", values, MOVED)


def as_released(values: dict[str, Any]) -> dict[str, Any]:
    """A config as the first release would have had it, so that a study that is known by its config is found again."""
    found = _renamed("", values, {new: old for old, new in MOVED.items()})
    for path, idle in ADDED.items():
        group, key = path.split(".")
        if found[group].get(key, idle) == idle:
            found[group].pop(key, None)
    found["network"].pop("through_unbuilt", None)  # it is only the default of the cost's key
    return found
