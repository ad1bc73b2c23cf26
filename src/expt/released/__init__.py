"""The one adapter: names that earlier releases had, which have since moved or changed shape.

Each folder here holds modules that a package of that name no longer has. `register` adds it to that package's path,
so `import expt.operation.batch` finds `released/operation/batch.py`. Nothing else imports from here.
"""

from importlib import import_module
from pathlib import Path

PACKAGES = ("operation", "problems")


def register() -> None:
    for name in PACKAGES:
        import_module(f"expt.{name}").__path__.append(str(Path(__file__).parent / name))
