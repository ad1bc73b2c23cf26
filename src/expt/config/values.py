"""From Hydra's config to plain values."""

import json
import re
from typing import Any

from omegaconf import DictConfig, OmegaConf

from expt.config.overrides import is_name


def _with_figures(raw: Any, resolved: Any, key: str = "") -> Any:
    """The environment holds only text, and `seed=${oc.env:S}` is meant as a number."""
    if isinstance(raw, dict):
        return {name: _with_figures(raw[name], each, f"{key}.{name}".lstrip(".")) for name, each in resolved.items()}
    if isinstance(raw, list):
        return [_with_figures(*pair, key) for pair in zip(raw, resolved, strict=True)]
    is_figure = isinstance(resolved, str) and re.fullmatch(r"true|false|null|-?(0|[1-9]\d*)(\.\d+)?(e-?\d+)?", resolved)
    return json.loads(resolved) if is_figure and raw != resolved and not is_name(key) else resolved


def plain(config: DictConfig) -> dict[str, Any]:
    """All but Hydra's own keys, resolved."""

    def contents(node: Any, resolve: bool) -> Any:
        return OmegaConf.to_container(node, resolve=resolve) if OmegaConf.is_config(node) else node

    raw = {str(key): contents(node, False) for key, node in config.items_ex(False) if key != "hydra"}
    return _with_figures(raw, {key: "???" if raw[key] == "???" else contents(config[key], True) for key in raw})
