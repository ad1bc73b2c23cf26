"""What a run rests on, beside its config and its network: libraries, and the user's catalogue, plan and code."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from expt.config.own_code import as_loaded, is_edited, own_sources
from expt.config.schema import Config
from expt.formats.sources import Stored
from expt.formats.text import in_parts
from expt.settings import Settings
from expt.shipped import VERSION

LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "numba", "highspy", "hydra-core", "optuna", "matpower")


@cache
def versions() -> dict[str, str]:
    return {"expt": VERSION, "python": platform.python_version()} | {name: version(name) for name in LIBRARIES}


def input_paths(config: Config) -> list[Path]:
    """The files that the run reads, and the folder of its network if that is one."""
    location = [config.network.location] if isinstance(config.network, Stored) else []
    return [*location, *config.network.files(), *config.cost.files(config.network)]


def _sha256(files: list[Path]) -> str:
    """A module that was edited after it was loaded counts as neither its old text nor its new."""
    digest = hashlib.sha256()
    for file in dict.fromkeys(files):
        if is_edited(file):
            digest.update(as_loaded(file))
        for data in in_parts(file):
            digest.update(data)
    return digest.hexdigest()


def _options(config: Config) -> dict[str, Settings]:
    return {"network": config.network, "cost": config.cost, "solver": config.solver}


def _own_code(config: Config) -> list[Path]:
    return list(dict.fromkeys(file for option in _options(config).values() for file in own_sources(option)))


def source_sha256(config: Config) -> dict[str, str]:
    """By group, a digest of the code of each option that is the user's own."""
    sources = {group: own_sources(option) for group, option in _options(config).items()}
    return {group: _sha256(files) for group, files in sources.items() if files}


def own_files_sha256(config: Config) -> str | None:
    """One digest of the user's catalogues, plans and code; None if there are no such files."""
    files = [*config.cost.files(config.network), *config.solver.files(), *_own_code(config)]
    return _sha256(files) if files else None


def stale_code(config: Config) -> list[str]:
    """A warning for each file of the user's code that was edited after Python loaded it."""
    return [
        f"{file} has changed since Python loaded it, so this ran its earlier code; restart Python, or reload the module"
        for file in _own_code(config)
        if is_edited(file)
    ]
