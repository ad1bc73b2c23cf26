"""The user's own files on which a run rests, beside its network: a catalogue, a plan, and code."""

import hashlib
import inspect
import site
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from expt.config.schema import Config
from expt.formats.sources import Stored
from expt.formats.text import read_bytes
from expt.shipped import PACKAGE
from expt.solvers.auto import Auto

_LIBRARIES = [
    Path(folder).resolve()
    for folder in [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), str(PACKAGE)]
]


def input_paths(config: Config) -> list[Path]:
    """The files that the run reads, and the folder of its network if that is one."""
    location = [config.network.location] if isinstance(config.network, Stored) else []
    return [*location, *config.network.files(), *config.cost.files(config.network)]


def _is_users(file: str | None) -> bool:
    return file is not None and Path(file).is_file() and not any(map(Path(file).resolve().is_relative_to, _LIBRARIES))


def _own_sources(config: Config) -> list[Path]:
    """The modules of the user's own classes, and those of the user's that they import."""
    modules: list[ModuleType | None] = []
    for group in (config.network, config.cost, config.solver):
        modules += [sys.modules.get(each.__module__) for each in type(group).__mro__]
    found: dict[str, None] = {}
    for module in modules:
        file = getattr(module, "__file__", None)
        if file and file not in found and _is_users(file):
            found[file] = None
            modules += map(inspect.getmodule, list(vars(module).values()))
    strategy = find_spec(config.solver.strategy) if isinstance(config.solver, Auto) else None
    if strategy and strategy.origin and _is_users(strategy.origin):
        found[strategy.origin] = None
    return list(map(Path, found))


def own_files_sha256(config: Config) -> str | None:
    """One digest of the user's catalogues, plans and code; None if there are no such files."""
    files = [*config.cost.files(config.network), *config.solver.files(), *_own_sources(config)]
    if not files:
        return None
    digest = hashlib.sha256()
    for file in files:
        digest.update(read_bytes(file))
    return digest.hexdigest()
