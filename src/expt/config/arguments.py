"""From the arguments of `expt.solve` to a composed config, and from overrides back to arguments."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import yaml
from pydantic import ValidationError

from expt.config.catalogue import GROUPS, options
from expt.config.composition import Composed, Composer
from expt.config.network_files import is_yaml
from expt.config.overrides import key_of, quoted
from expt.errors import InputError, Message
from expt.formats.held import Content, Held
from expt.networks.reading import ReadOptions

CALL = "the call"


def as_override(key: str, value: Any) -> str:
    """A Python value in the grammar of overrides."""
    if isinstance(value, pd.DataFrame):
        value = [{name: cell for name, cell in row.items() if pd.notna(cell)} for row in value.to_dict("records")]
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None:
        return "null"
    if isinstance(value, bool | int | float):
        return str(value).lower()
    if isinstance(value, str | os.PathLike):
        return quoted(str(os.fspath(value)))
    if isinstance(value, Mapping):
        names = [re.sub(r"([\\()\[\]{}:=,\s])", r"\\\1", str(name)) for name in value]
        return (
            "{" + ",".join(f"{n}:{as_override(key, each)}" for n, each in zip(names, value.values(), strict=True)) + "}"
        )
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        items = [as_override(key, each) for each in value]
        return f"[{','.join(sorted(items) if isinstance(value, set | frozenset) else items)}]"
    raise InputError(
        CALL, [Message(f"{key} is a {type(value).__name__}", "give a number, text, a list, a dict or None")]
    )


def overrides_of(settings: Mapping[str, Any]) -> list[str]:
    found = []
    for key, value in settings.items():
        if key in GROUPS and isinstance(value, Mapping):
            found += overrides_of({f"{key}.{inner}": each for inner, each in value.items()})
        else:
            found.append(f"{key}={value if key in GROUPS else as_override(key, value)}")
    return found


def settings_of(overrides: Sequence[str], known: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `overrides_of`. What was `known` keeps the value that it was given."""
    given = {overrides_of({key: value})[-1]: value for key, value in known.items() if key not in GROUPS}
    found = {}
    for override in overrides:
        text = override.partition("=")[2]
        value = text
        with suppress(yaml.YAMLError):
            if re.fullmatch(r"true|false|null|-?(0|[1-9]\d*)(\.\d*[1-9]|\.0)?|\[.*\]|'.*'", text):
                value = yaml.safe_load(text)
        found[key_of(override)] = given.get(override, value)
    return found


def network_of(net: object) -> tuple[list[str], Content | None]:
    """The overrides that choose the network, and its content if it is in memory."""
    if isinstance(net, pd.DataFrame | Mapping):
        return ["network=file"], Content({"table": net} if isinstance(net, pd.DataFrame) else net)
    if not isinstance(net, str | os.PathLike):
        kinds = "a pandapower network, a dict of DataFrames by table name, a path, or a built-in network's name"
        raise InputError(CALL, [Message(f"net is a {type(net).__name__}", f"give {kinds}")])
    if is_yaml(net):
        return [f"network={os.fspath(net)}"], None
    if isinstance(net, str) and re.fullmatch(r"\w+", net) and (net in options("network") or not os.path.exists(net)):
        if net.startswith("case"):
            return ["network=matpower", f"network.case={net}"], None
        return [f"network={net}"], None
    return ["network=file", *overrides_of({"network.path": net})], None


class Holder(Composer):
    """Composes as for network=file, with `content`, if there is any, in place of the file."""

    def __init__(self, content: Content | None) -> None:
        super().__init__()
        self.content = content

    def compose(self, typed: Sequence[str]) -> Composed:
        composed = super().compose(typed)
        if self.content is None:
            return composed
        network = {key: value for key, value in composed.values["network"].items() if key != "path"}
        network |= {"_target_": f"{Held.__module__}.{Held.__name__}", "content": self.content}
        return replace(composed, values=composed.values | {"network": network})

    def _electrical_cost(self, values: dict[str, Any]) -> str:
        if self.content is None:
            return super()._electrical_cost(values)
        keys = {key: value for key, value in values["network"].items() if key in ReadOptions.model_fields}
        try:
            return self.content.electrical_cost(ReadOptions.model_validate(keys))
        except ValidationError:  # which the check will name
            return self.content.electrical_cost(ReadOptions())
