"""The keys that put the steps of the file's profiles in place of the planning cases."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from expt.formats.sources import existing
from expt.networks.grid import Grid, OperatingCase
from expt.networks.profiles import ProfileOptions
from expt.operation.planning import Planning
from expt.operation.year.steps import extreme_steps, in_steps
from expt.settings import Text

MAX_STEP_MINUTES = 24 * 60


class YearKeys(Planning):
    """Explained in conf/operation/year.yaml."""

    profiles: bool | Text = False
    step_minutes: Annotated[float, Field(gt=0, le=MAX_STEP_MINUTES)] | None = None

    @field_validator("profiles", mode="before")
    @classmethod
    def _profiles_are_there(cls, profiles: object) -> bool | str:
        if isinstance(profiles, bool):
            return profiles
        if not isinstance(profiles, str):
            raise ValueError('give true, false or the path of a table; give a DataFrame as the table "profiles"')
        return existing(profiles)

    @property
    def profile_files(self) -> list[Path]:
        return [Path(self.profiles)] if isinstance(self.profiles, str) else []

    @property
    def profile_options(self) -> ProfileOptions | None:
        """What to ask of the reader."""
        if not self.profiles:
            return None
        return ProfileOptions(next(iter(self.profile_files), None), self.step_minutes)

    def planning_cases(self, grid: Grid) -> list[OperatingCase]:
        """With profiles, the steps of the greatest powers, from which a study of the year sets out."""
        if not self.profiles:
            return super().planning_cases(grid)
        return in_steps(grid, extreme_steps(grid))

    def overrides(self) -> list[str]:
        found = super().overrides()
        if self.profiles:
            found.append(f"cost.profiles={'true' if self.profiles is True else self.profiles}")
        if self.profiles and self.step_minutes:
            found.append(f"cost.step_minutes={self.step_minutes:g}")
        return found
