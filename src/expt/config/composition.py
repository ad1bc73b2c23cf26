"""Composing a config with Hydra. Its objects go no further than this package."""

import io
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import version
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from expt.config.catalogue import BASELINES, GROUPS
from expt.config.hydra_private import ConfigLoaderImpl, create_config_search_path
from expt.config.import_folders import importable
from expt.config.job import HydraJob, name_overrides
from expt.config.mistyped import TO_TUNE, bare_word, syntax_error, unknown_option
from expt.config.network_files import is_hydras, is_yaml, network_option
from expt.config.overrides import key_of, literal
from expt.config.tuned_on import TunedOn
from expt.config.upgrade import locate
from expt.config.values import plain
from expt.config.yaml_files import OWN_SOLVERS, read_yaml_text, register_file_source
from expt.errors import InputError, Message
from expt.shipped import CONF

SUBJECT = "the command"
OPEN_COST = "siting.yaml"  # as only network=file spells it, which shows that nothing else has chosen a cost
STORED_RUN = "stored_run"
UNTYPED = {name: f"cost={name}" for name in ("check", "reliability")}  # told from typed ones by their identity
HYDRA_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError)


@dataclass(frozen=True)
class Composed:
    """A config as plain values, not checked yet."""

    values: dict[str, Any]
    overrides: list[str]  # as typed
    choices: dict[str, str]  # the option of each group
    folder: Path
    errors: list[Message] = field(default_factory=list)
    hydra: HydraJob = field(default_factory=HydraJob)
    own_groups: Sequence[str] = ()  # the keys that the user's own config groups have added
    implied: Sequence[str] = ()  # the overrides that tuned parameters, a published method or a budget have brought

    @property
    def folder_is_chosen(self) -> bool:
        return "hydra.run.dir" in map(key_of, self.overrides)


def hydra_error(error: Exception) -> Message:
    """The first paragraph of what Hydra says, on one line."""
    paragraph = str(error).split("\n\n")[0].split("\n    full_key")[0]
    what = " ".join(paragraph.split())
    if error.__cause__:
        what += f" ({str(error.__cause__).splitlines()[0]})"
    if "Cannot merge" in what:
        return Message(what, "a list cannot take the place of keys, nor keys that of a list; change it in the YAML")
    return Message(what, TO_TUNE if "hydra/sweeper" in what else "")


def _option_names(group: str, files: list[str]) -> dict[str, str]:
    """An option's name for each file: its own, after as many of its folders as tell it from the others."""
    parts = {file: Path(os.path.abspath(file)).with_suffix("").parts for file in files}
    found: dict[str, str] = {}
    for file, own in parts.items():
        others = [other for other in parts.values() if other != own]
        depth = next((k for k in range(1, len(own)) if all(other[-k:] != own[-k:] for other in others)), len(own))
        option = re.sub(r"[^A-Za-z0-9]", "_", "_".join(own[-depth:]))
        if (CONF / group / f"{option}.yaml").exists():
            option += "_file"
        while option in found.values():
            option += "_"
        found[file] = option
    return found


class Composer:
    """Composes configs from overrides.

    `before_reading` is called with a config's values before anything slow is done to choose its cost.
    """

    before_reading: Callable[[dict[str, Any]], None] | None = None

    def __init__(
        self, config_dir: Path | None = None, config_name: str = "config", config_path: Path | None = None
    ) -> None:
        """The files of `config_path` come before expt's own of the same name, and those of `config_dir` after.

        But a solver of the user's always comes first, as a later release may bring one of the same name.
        """
        version.setbase("1.3")
        setup_globals()
        JobRuntime().set("name", "expt")
        register_file_source()
        search_path = create_config_search_path(str(CONF))
        self.config_name = config_name
        self.import_folders = [Path.cwd()]
        for flag, folder, ahead_of in [("--config-path", config_path, "main"), ("--config-dir", config_dir, "schema")]:
            if folder and not folder.is_dir():
                raise InputError(SUBJECT, [Message(f'{flag} is "{folder}"', "give a folder that exists")])
            if folder:
                search_path.prepend("command-line", f"file://{folder.absolute()}", SearchPathQuery(provider=ahead_of))
                self.import_folders += [folder.absolute(), folder.absolute() / "solver"]
        self._search_path = search_path
        self._solver_folders: list[Path] = []
        self._put_solvers_first([config_dir] if config_dir else [])
        self.loader = ConfigLoaderImpl(search_path)
        self._names: dict[str, str] = {}  # of solvers' files, by the option that each is stored as
        self._first: DictConfig | None = None
        self._electrical: dict[str, str] = {}  # so that the jobs of a sweep look at each file once
        self._tuned: dict[str, TunedOn] = {}  # by the override that chooses the solver

    def _put_solvers_first(self, folders: Sequence[Path]) -> bool:
        """Search these folders for solvers before expt's own. Returns whether any of them is new."""
        new = [each for each in folders if (each / "solver").is_dir() and each not in self._solver_folders]
        for folder in new:
            self._search_path.prepend(OWN_SOLVERS, f"file://{folder.absolute()}", SearchPathQuery(provider="main"))
        self._solver_folders += new
        return bool(new)

    def start_from(self, folder: Path) -> None:
        """Compose from the config stored in a run folder, in place of the defaults."""
        try:
            stored = OmegaConf.create(read_yaml_text(folder / "config.yaml").replace("${", "\\${"))
            # Keys added since it was stored take their defaults, and a job of an experiment becomes a run alone.
            merged = cast(
                DictConfig, OmegaConf.merge(OmegaConf.load(CONF / "config.yaml"), stored, {"experiment": None})
            )
        except (*HYDRA_ERRORS, OSError, ValueError) as error:
            cause = f"config.yaml: {error.errors[0].finding}" if isinstance(error, InputError) else error
            raise InputError(
                SUBJECT, [Message(f'--repeat is "{folder}" ({cause})', "give the folder of one run")]
            ) from None
        del merged["defaults"]
        self.config_name = STORED_RUN
        ConfigStore.instance().store(self.config_name, merged)

    def _from_files(self, group: str, names: list[str]) -> list[str]:
        """The names of options, with each YAML file, as in `solver=some/tuned.yaml`, made an option of the group."""
        files = [name for name in names if is_yaml(name) and Path(name).is_file()]
        options = _option_names(group, files)
        for name, option in options.items():
            self._store(group, option, name)
            stem = Path(name).stem
            if stem in BASELINES and stem not in names and option == f"{stem}_file":
                self._names[option] = stem
        return [options.get(name, name) for name in names]

    def _store(self, group: str, option: str, name: str) -> None:
        path = Path(name)
        text = read_yaml_text(path)
        if group == "network" and not is_hydras(text):
            ConfigStore.instance().store(option, OmegaConf.create(network_option(text, name)), group, "_global_")
            return
        package = "_global_" if "@package _global_" in text else None
        try:
            ConfigStore.instance().store(option, OmegaConf.load(io.StringIO(text)), group, package)
        except (*HYDRA_ERRORS, OSError, ValueError) as error:
            raise InputError(name, [Message(f"it is not a sound config: {error}")]) from None
        self.import_folders += [path.absolute().parent, path.absolute().parent.parent]
        if group == "solver" and (tuned := TunedOn.read(option, text, name)):
            self._tuned[f"solver={option}"] = tuned

    def _is_group(self, key: str) -> bool:
        group = key.partition("@")[0]
        return "." not in group and bool(self.loader.get_group_options(group))

    def translate(self, typed: Sequence[str], multirun: bool = False) -> tuple[list[str], list[Message]]:
        """Overrides that Hydra will compose, and the errors of those that it would not.

        Any key is let through, so that the check can name every misspelling at once.
        """
        overrides = []
        errors = []
        unknown_groups = []
        own_search_path = "hydra.searchpath" in map(key_of, typed)
        for override in typed:
            key = key_of(override)
            value = override.partition("=")[2]
            is_deletion = override.startswith("~")
            if "=" not in override and not is_deletion:
                errors.append(bare_word(override, typed))
                continue
            if key in GROUPS and not is_deletion:
                names = self._from_files(key, value.split(",") if multirun else [value])
                known = self.loader.get_group_options(key)
                unknown = [name for name in names if name not in known]
                if unknown and "(" not in value and not own_search_path:
                    errors += [unknown_option(key, name, known) for name in unknown]
                    unknown_groups.append(key)
                    continue
                override = f"{key}={','.join(names)}"
            elif re.match(r"hydra/sweeper|hydra\.sweeper\.(?!params|max_batch)", key) and value != "basic":
                errors.append(Message(f"{key} is not used, as sweeps take every combination", TO_TUNE))
                continue
            elif not (key.startswith("hydra") or is_deletion or self._is_group(key)):
                override = "++" + override.lstrip("+")
            if error := syntax_error(override, multirun):
                errors.append(error)
            else:
                overrides.append(literal(override, multirun))
        return [each for each in overrides if key_of(each).split(".")[0] not in unknown_groups], errors

    def load(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN, implied: Sequence[str] = ()) -> DictConfig:
        """Hydra's config for these overrides. `implied` ones were not typed, and give way to those that were."""
        importable(self.import_folders)
        try:
            config = self.loader.load_configuration(self.config_name, [*implied, *overrides], mode)
        except HYDRA_ERRORS as error:
            raise InputError(SUBJECT, [hydra_error(error)]) from None
        except ValueError as error:  # OmegaConf's, for a name where a list needs a number
            name = re.fullmatch(r"invalid literal for int.*: '(.*)'", str(error))
            if not name:
                raise
            hint = "give the number of its entry first, from 0, as in network.tables.loads.0.rows"
            raise InputError(SUBJECT, [Message(f'"{name[1]}" is set on a list', hint)]) from None
        if (sweeper := config.hydra.runtime.choices.get("hydra/sweeper")) != "basic":
            raise InputError(SUBJECT, [Message(f'hydra/sweeper is "{sweeper}", which is not used', TO_TUNE)])
        added = [Path(path.removeprefix("file://")) for path in config.hydra.searchpath if path.startswith("file://")]
        self.import_folders += [folder for folder in added if folder not in self.import_folders]
        importable(self.import_folders)
        if self._put_solvers_first(added):
            self.loader = ConfigLoaderImpl(self._search_path)
            return self.load(overrides, mode, implied)
        self._first = self._first or config
        OmegaConf.get_cache(config)["now"] = OmegaConf.get_cache(self._first)["now"]  # one time for all jobs
        name_overrides(config, [each for each in overrides if all(each is not own for own in UNTYPED.values())])
        return config

    def compose(self, typed: Sequence[str]) -> Composed:
        return self.composed(*self.translate(typed), typed=typed)

    def composed(
        self, overrides: Sequence[str], errors: list[Message], typed: Sequence[str], job: int | None = None
    ) -> Composed:
        """The config of a run, or of job number `job` of a sweep, whose `folder` is then within the sweep's."""
        solver = next((each for each in reversed(overrides) if key_of(each) == "solver"), "")
        tuned = self._tuned.get(solver)
        implied = tuned.defaults(overrides) if tuned else []
        composed = self._composed(overrides, implied, errors, typed, job)
        return replace(composed, choices=tuned.as_named(composed.choices)) if tuned else composed

    def _published_keys(self, config: DictConfig, overrides: Sequence[str]) -> dict[str, Any]:
        """Those that `solver.published=true` takes, but for any that is typed. A stored run has them already."""
        typed = set(map(key_of, overrides))
        if OmegaConf.select(config, "solver.published") is not True:
            return {}
        if self.config_name == STORED_RUN and "solver.published" not in typed:
            return {}
        if self.before_reading:
            self.before_reading(plain(config))
        try:
            keys = locate(str(OmegaConf.select(config, "solver._target_"))).published_keys
        except (ImportError, AttributeError, ValueError):  # the check of the config says so
            return {}
        return {key: value for key, value in keys.items() if key not in typed}

    def _budget_keys(self, config: DictConfig, overrides: Sequence[str]) -> dict[str, Any]:
        """A budget turns the polish off, unless that is typed. A stored run has its own already."""
        typed = set(map(key_of, overrides))
        is_stored = self.config_name == STORED_RUN and "budget" not in typed
        if OmegaConf.select(config, "budget") is None or "polish" in typed or is_stored:
            return {}
        return {"polish": False}

    def _composed(
        self, overrides: Sequence[str], implied: list[str], errors: list[Message], typed: Sequence[str], job: int | None
    ) -> Composed:
        config = self.load(overrides, implied=implied)
        config.hydra.job.num = job or 0
        config.hydra.job.id = str(job or 0)
        HydraConfig.instance().set_config(config)
        try:
            brought = self._published_keys(config, overrides) | self._budget_keys(config, overrides)
            for name, value in brought.items():
                OmegaConf.update(config, name, value, force_add=True)
            values = plain(config)
            choices = {group: config.hydra.runtime.choices.get(group) for group in GROUPS}
            folder = config.hydra.run.dir if job is None else config.hydra.sweep.subdir
            hydra = HydraJob.of(config, overrides)
        except HYDRA_ERRORS as error:
            key = getattr(error, "full_key", None)
            place = f"{key} cannot be resolved: " if key else ""
            raise InputError(SUBJECT, [*errors, Message(place + str(error).splitlines()[0])]) from None
        if choices["cost"] == OPEN_COST:
            if cost := self._electrical_cost(values):
                return self._composed([*overrides, UNTYPED[cost]], implied, errors, typed, job)
            choices["cost"] = Path(OPEN_COST).stem
        choices["solver"] = self._names.get(choices["solver"], choices["solver"])
        if choices["benchmark"]:
            values["benchmark"] = {"name": choices["benchmark"]}
        packages = {re.split("[./]", str(group).rpartition("@")[2])[0] for group in config.hydra.runtime.choices}
        own_groups = sorted(packages & set(values) - set(GROUPS) - {"tracking", "tune"})
        implied = [*implied, *(f"++{name}={value}" for name, value in brought.items())]
        return Composed(
            values, list(typed), choices, Path(str(folder)).expanduser(), errors, hydra, own_groups, implied
        )

    def _electrical_cost(self, values: dict[str, Any]) -> str:
        if self.before_reading:
            self.before_reading(values)
        from expt.formats.kinds import electrical_cost

        network = values["network"]
        if repr(network) not in self._electrical:
            self._electrical[repr(network)] = electrical_cost(network)
        return self._electrical[repr(network)]
