"""The one adapter: names that earlier releases had, which have since moved or changed shape.

This folder, and each in it, holds modules that a package no longer has. `register` adds them to that package's path, so
`import expt.operation.batch` finds `released/operation/batch.py`. `methods.py` has the methods that were renamed.
Nothing else imports from here but to register.
"""

from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent
FOLDERS = {"expt": HERE, "expt.operation": HERE / "operation", "expt.problems": HERE / "problems"}


def register() -> None:
    for package, folder in FOLDERS.items():
        import_module(package).__path__.append(str(folder))
