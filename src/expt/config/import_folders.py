"""The folders from which `_target_` may name a module of the user's."""

import pkgutil
import sys
from collections.abc import Sequence
from pathlib import Path

_added: set[str] = set()  # to sys.path, by this process's commands so far


def _imported_from() -> dict[str, set[str]]:
    """The top-level names of the modules that are loaded, by the folder of sys.path that each came from."""
    found: dict[str, set[str]] = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str):
            path = Path(file)
            depth = name.count(".") + (1 if path.stem == "__init__" else 0)
            if depth < len(path.parents):
                found.setdefault(str(path.parents[depth]), set()).add(name.partition(".")[0])
    return found


def _modules_in(folders: Sequence[str]) -> set[str]:
    """The top-level names that these folders offer. A folder of Python files is a package, with no __init__.py too."""
    packages = {file.parent.name for folder in folders for file in Path(folder).glob("*/*.py")}
    return packages | {module.name for module in pkgutil.iter_modules(folders)}


def _give_up_namesakes(earlier: set[str], new: Sequence[str]) -> None:
    """Forget each earlier folder that has a module of the same name as a new one has, and all its modules."""
    names = _modules_in(new)
    if not names:
        return
    imported = _imported_from()
    for folder in earlier:
        loaded = imported.get(folder, set())
        if names & (_modules_in([folder]) | loaded):
            _added.remove(folder)
            sys.path[:] = [each for each in sys.path if each != folder]
            for name in list(sys.modules):
                if name.partition(".")[0] in loaded:
                    del sys.modules[name]


def importable(folders: Sequence[Path]) -> None:
    """Let `_target_` name a module in any of one command's folders, and not its namesake from an earlier command."""
    wanted = list(dict.fromkeys(map(str, folders)))
    new = [folder for folder in wanted if folder not in sys.path]
    if earlier := _added.difference(wanted):
        _give_up_namesakes(earlier, new)
    sys.path += new
    _added.update(new)
