"""What the keys under `hydra.` ask of a run, as plain values that can be sent to a worker."""

from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, read_write

from expt.config.overrides import as_typed, key_of


@dataclass(frozen=True)
class HydraJob:
    overrides: Sequence[str] = ()  # as Hydra took them
    is_multirun: bool = False
    changes_folder: bool = False
    environment: dict[str, str] = field(default_factory=dict)
    subdir: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # the node `hydra`, not resolved
    unused: Sequence[str] = ()  # keys that are set, and that expt does not act on

    @classmethod
    def of(cls, config: DictConfig, overrides: Sequence[str]) -> "HydraJob":
        own = config.hydra
        settings = cast(dict[str, Any], OmegaConf.to_container(own, enum_to_str=True))
        asked = {"hydra.callbacks": own.callbacks, "hydra.verbose": own.verbose}
        asked["hydra/job_logging"] = own.runtime.choices.get("hydra/job_logging") not in ("none", "default", None)
        return cls(
            overrides=overrides,
            is_multirun=own.mode == RunMode.MULTIRUN,
            changes_folder=bool(own.job.chdir),
            environment={str(name): str(value) for name, value in own.job.env_set.items()},
            subdir=own.output_subdir,
            settings=settings,
            unused=[key for key, is_set in asked.items() if is_set],
        )

    def files(self, values: dict[str, Any], folder: Path) -> dict[str, str]:
        """The texts that Hydra keeps in its subfolder, by their paths in the run's folder."""
        if self.subdir is None:
            return {}
        settings = self.settings | {"runtime": self.settings["runtime"] | {"output_dir": str(folder.absolute())}}
        parts = {"config": values, "hydra": {"hydra": settings}, "overrides": self.settings["overrides"]["task"]}
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        return {
            f"{self.subdir}/{name}.yaml": yaml.dump(part, Dumper=dumper, sort_keys=False, allow_unicode=True)
            for name, part in parts.items()
        }

    @contextmanager
    def working_in(self, folder: Path | None) -> Iterator[None]:
        """Set the environment and the folder that a user's solver would find in a plain Hydra program."""
        if folder and HydraConfig.initialized():
            with read_write(runtime := HydraConfig.get().runtime):  # type: ignore[arg-type]
                runtime.output_dir = str(folder.absolute())
        place = chdir(folder) if folder and self.changes_folder else nullcontext()
        with env_override(self.environment), place:
            yield


def name_overrides(config: DictConfig, overrides: Sequence[str]) -> None:
    """Give Hydra the overrides as they were typed, without the marks by which any key is let through."""
    typed = [as_typed(each) for each in overrides if not key_of(each).startswith("hydra")]
    form = config.hydra.job.config.override_dirname
    named = sorted(each for each in typed if key_of(each) not in form.exclude_keys)
    config.hydra.job.override_dirname = form.item_sep.join(named).replace("=", form.kv_sep)
    config.hydra.overrides.task = typed
