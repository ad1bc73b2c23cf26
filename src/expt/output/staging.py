"""Writing a folder of results, so that no file of the user's is replaced and an earlier result stays whole.

Files are written to a hidden folder inside it, and moved into place together. Moving needs no free space.
"""

import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from expt.config.provenance import versions
from expt.config.schema import Config
from expt.errors import InputError, Message
from expt.output.files import write, write_json
from expt.output.ownership import RECORD, own_files, sha256_of
from expt.output.tracking import without_password
from expt.solvers.result import FORMAT

HIDDEN = ".unfinished-"
ASIDE = "planned_"  # before the name of a file whose own name is taken
LAST = ("result.json", "tuning.json", "summary.csv")  # each marks a result as there, so it comes last and goes first
ANOTHER_FOLDER = "choose another folder with hydra.run.dir= (hydra.sweep.dir= with -m)"


class StagedFolder:
    """A folder whose new files appear together.

    `names` are patterns of the files to be written. A folder in which one is somebody else's is refused at once.
    """

    def __init__(self, path: Path, names: Sequence[str], inputs: Sequence[Path], overrides: Sequence[str]) -> None:
        self.path = path
        self.files: list[str] = []  # as run.json lists them: a subfolder of tables by one name
        self.news: list[str] = []  # for the user, once it is written
        self.record: dict[str, Any] = {
            "format": FORMAT,
            "overrides": list(map(without_password, overrides)),
            "versions": versions(),
        }
        self._inputs = {file.resolve() for file in inputs}
        self._staging = path / f"{HIDDEN}{uuid.uuid4().hex[:8]}"
        self._began = time.time()
        self._moved: dict[str, str] = {}
        self._earlier = own_files(path)
        self.replaces = any(name in self._earlier for name in LAST)
        self._refuse_clashes(re.compile("|".join([re.escape(RECORD), *names])))

    def _refuse_clashes(self, written: re.Pattern[str]) -> None:
        if self.path.resolve() in self._inputs:
            error = f"{self.path} is the folder of the input, and the results would be read as tables of it"
            raise InputError("the command", [Message(error, ANOTHER_FOLDER)])
        errors = []
        for file in sorted([*self.path.glob("*"), *self.path.glob("*/*")]):
            name = file.relative_to(self.path).as_posix()
            usual = re.sub(f"^({ASIDE})+", "", name)
            if written.fullmatch(usual) and self._beside_the_input(usual) == name and name not in self._earlier:
                cause = "expt did not write it, or it has been changed since"
                errors.append(Message(f"{file} could be replaced, and {cause}", f"move it away, or {ANOTHER_FOLDER}"))
        if errors:
            raise InputError("the command", errors)

    def _beside_the_input(self, name: str) -> str:
        """The name, or another if that file or its subfolder is an input."""
        top = self.path / name.partition("/")[0]
        is_input = top.resolve() in self._inputs or any(file.parent == top.resolve() for file in self._inputs)
        if is_input or ("/" in name and top.is_file()):
            return self._beside_the_input(ASIDE + name)
        return name

    def _is_foreign(self, name: str) -> bool:
        return os.path.lexists(self.path / name) and name not in self._earlier and name not in self._moved

    def file(self, name: str, is_listed: bool = True) -> Path:
        """Where to write the file of that name."""
        name = self._beside_the_input(name)
        if self._is_foreign(name):
            self._earlier = own_files(self.path)  # another worker of a study may have written it
        while self._is_foreign(name):  # it was not foreseen, or has come since
            name = ASIDE + name
        top = name.partition("/")[0]
        if is_listed and top not in self.files:
            self.files.append(top)
        (self._staging / name).parent.mkdir(parents=True, exist_ok=True)
        return self._staging / name

    def add_hydras_files(self, config: Config) -> None:
        for name, text in config.hydra.files(config.values, self.path).items():
            write(self.file(name, is_listed=False), without_password(text))

    @property
    def artifacts(self) -> list[Path]:
        """What MLflow keeps."""
        return [self.path / name for name in dict.fromkeys([*LAST, RECORD, *self.files]) if self._has(name)]

    def _has(self, top: str) -> bool:
        return any(name.partition("/")[0] == top for name in self._moved)

    def _staged(self) -> dict[str, str]:
        """The SHA-256 of each whole file that waits to be moved, by its name."""
        files = [file for file in self._staging.rglob("*") if file.is_file() and file.suffix != ".partial"]
        return {file.relative_to(self._staging).as_posix(): sha256_of(file) for file in sorted(files)}

    def _stage_record(self, mine: dict[str, str], inputs: dict[str, str]) -> None:
        tops = {name.partition("/")[0] for name in mine}
        listing = {"files": [name for name in self.files if name in tops], "sha256": inputs | mine}
        self._staging.mkdir(exist_ok=True)
        write_json(self._staging / RECORD, self.record | listing)

    def commit(self) -> None:
        """Move what has been written into place, and remove what is left of an earlier result."""
        staged = self._staged()
        earlier = {name: digest for name, digest in own_files(self.path).items() if name not in self._moved}
        inputs = {name: digest for name, digest in earlier.items() if (self.path / name).resolve() in self._inputs}
        mine = {name: digest for name, digest in (self._moved | staged).items() if name != RECORD}
        self._stage_record(mine, inputs)
        for name in staged:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)

        outdated = earlier.keys() - inputs.keys() - {RECORD}
        for name in sorted(outdated, key=lambda name: name not in LAST):
            (self.path / name).unlink(missing_ok=True)
        for name in sorted([RECORD, *staged], key=lambda name: name in LAST):
            os.replace(self._staging / name, self.path / name)
        self._moved = mine | {RECORD: ""}

        for subfolder in {(self.path / name).parent for name in earlier} - {self.path}:
            with suppress(OSError):  # unless it is empty
                subfolder.rmdir()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Commit at the end of the block, however it ends. But an earlier result outlasts a failure to write."""
        try:
            try:
                yield
            except OSError:
                if not self.replaces:
                    with suppress(OSError):
                        self.commit()
                raise
            except BaseException:
                self._finish()
                raise
            self._finish()
        except OSError as error:
            error.filename = str(error.filename or self.path / "a file").replace(f"{os.sep}{self._staging.name}", "")
            if self.replaces:
                error.add_note(f"The earlier result in {self.path} is kept.")
            raise
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)

    def _finish(self) -> None:
        if not any(self._has(name) or (self._staging / name).exists() for name in LAST) and self.replaces:
            return  # there is no new result to take its place
        self.commit()
        if self.replaces:
            self.news.append(f"Replaced the earlier result in {self.path}")
        for left in self.path.glob(f"{HIDDEN}*"):  # by a run that was killed
            with suppress(OSError):
                if left.stat().st_mtime < self._began:
                    shutil.rmtree(left)
