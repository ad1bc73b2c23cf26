"""The files of a user's own solver, cost or network, and their text as Python loaded it."""

import ast
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path

from expt.formats.text import read_bytes
from expt.settings import Settings
from expt.shipped import PACKAGE
from expt.solvers.auto import Auto

_INSTALLED = [
    Path(folder).resolve()
    for folder in [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), str(PACKAGE)]
]
_loaded: dict[Path, tuple[object, bytes]] = {}  # its module's spec, which a reload renews, and its text


def _is_users(file: Path) -> bool:
    return file.is_file() and not any(map(file.resolve().is_relative_to, _INSTALLED))


def _file_of(name: str) -> Path | None:
    """The file that importing this module would run. Nothing is imported."""
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
        return Path(file) if file else None
    folders = sys.path
    spec = None
    for part in name.split("."):
        spec = PathFinder.find_spec(part, folders)
        if spec is None:
            return None
        folders = list(spec.submodule_search_locations or [])
    return Path(spec.origin) if spec and spec.origin else None


@cache
def _imports(text: bytes, package: str) -> list[str]:
    """Every name that the code imports, inside functions too, with the packages above it. Not each is a module."""
    names = []
    with suppress(SyntaxError, ValueError):  # a compiled module, or one that is being edited
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                names += [each.name for each in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):  # it is relative, and in no package
                    module = resolve_name("." * node.level + (node.module or ""), package)
                    names += [f"{module}.{each.name}" for each in node.names]
    above = [name.rsplit(".", depth)[0] for name in names for depth in range(name.count("."), -1, -1)]
    return list(dict.fromkeys(above))


def _note_as_loaded(name: str, file: Path) -> None:
    """Keep the file's text, until its module is loaded anew. One that a function imports is met before it is loaded."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    noted_spec, text = _loaded.get(file, (None, None))
    is_the_same = name in sys.modules and (noted_spec is None or noted_spec is spec)
    _loaded[file] = (spec, text if text is not None and is_the_same else read_bytes(file))


def as_loaded(file: Path) -> bytes:
    """The text that runs, which is not the file's if that was edited after Python loaded it."""
    return _loaded[file][1] if file in _loaded else read_bytes(file)


def is_edited(file: Path) -> bool:
    return file in _loaded and as_loaded(file) != read_bytes(file)


def own_sources(option: Settings) -> list[Path]:
    """The modules of the user's own class, wherever it is installed, and those of the user's that they import.

    Imports are read from the text, so that the list is the same whatever else Python has loaded.
    """
    chosen = type(option).__module__
    names = [each.__module__ for each in type(option).__mro__]
    if isinstance(option, Auto):
        names.append(option.strategy)
    files = []
    seen = set()
    for name in names:
        if name in seen or name.partition(".")[0] == "expt":
            continue
        seen.add(name)
        file = _file_of(name)
        if file and (_is_users(file) or (name == chosen and file.is_file())):
            files.append(file)
            _note_as_loaded(name, file)
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            names += _imports(as_loaded(file), package)
    return files
