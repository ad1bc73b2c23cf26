"""The command that asks another question of a run's network."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from expt.config.arguments import as_override
from expt.config.catalogue import options
from expt.config.network_files import is_yaml
from expt.config.overrides import key_of
from expt.config.schema import Config
from expt.shipped import CONF


def _differences(key: str, value: Any, default: Any) -> Iterator[str]:
    if key == "network.tables" and value:
        yield f"{key}={as_override(key, value)}"
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield from _differences(f"{key}.{name}", inner, (default or {}).get(name))
    elif value != default:
        yield f"{key}=" + (f"[{','.join(map(str, value))}]" if isinstance(value, list) else str(value))


def _network(config: Config) -> list[str]:
    """The overrides that choose the network: as typed, or else made from its values."""
    typed = [each.lstrip("+") for each in config.overrides if key_of(each).startswith("network")]
    own = options("network")
    if any(f"network={name}" in typed for name in own) or any(
        key_of(each) == "network" and is_yaml(each) for each in typed
    ):
        return typed
    values = config.values["network"]
    found = []
    for name in own:
        defaults = yaml.safe_load((CONF / "network" / f"{name}.yaml").read_text(encoding="utf-8"))["network"]
        if defaults["_target_"] == values.get("_target_"):
            found.append([f"network={name}", *_differences("network", values, defaults)])
    return min(found, key=len, default=typed)


def command_with(config: Config, keys: Sequence[str]) -> str:
    """Unless these keys choose another cost, the run's own is kept, with its keys as they were typed."""
    changed = set(map(key_of, keys))
    kept = [
        each for each in config.overrides if key_of(each).partition(".")[0] == "cost" and key_of(each) not in changed
    ]
    return shlex.join(["expt", *_network(config), *([] if "cost" in changed else kept), *keys])
