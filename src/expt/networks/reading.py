"""What every reader is told, and what it has to say."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from expt.errors import Message, refuse
from expt.networks.profiles import ProfileOptions
from expt.released.methods import ReadingNames
from expt.settings import Count, Positive, PowerFactor, Settings, Text


def _with_text_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            str(key).lower() if isinstance(key, bool) else str(key): _with_text_keys(each)
            for key, each in value.items()
        }
    if isinstance(value, list):
        return list(map(_with_text_keys, value))
    return value


class ReadOptions(Settings):
    """The `network.*` keys that decide what a file leaves open."""

    # Its reader checks it, so that its errors come together with those of the cells.
    tables: Annotated[dict[str, Any], BeforeValidator(_with_text_keys)] = {}  # noqa: RUF012
    columns: dict[str, Text] = {}  # noqa: RUF012 (pydantic copies defaults)
    number_repeats: bool = False
    decimal: Literal["point", "comma"] | None = None
    encoding: Text | None = None
    kv: Positive | None = None
    instance: Count | None = None
    capacity: Positive | None = None
    source: Text | None = None
    source_pu: Annotated[float, Field(gt=0.5, lt=1.5)] = 1.0
    fault_level_mva: Positive | None = None
    power_factor: PowerFactor | None = None
    base_mva: Positive | None = None
    header: dict[str, list[Text]] = {}  # noqa: RUF012
    crs: Text | None = None
    snap_m: Annotated[float, Field(gt=0, le=1000)] = 0.5


@dataclass
class Reading(ReadingNames):
    """The account of one file being read. Errors are gathered, so that the user sees all at once."""

    subject: str
    options: ReadOptions
    errors: list[Message] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # how the file was understood
    warnings: list[Message | str] = field(default_factory=list)
    original: Any = field(default=None, repr=False)  # the user's pandapower network, to which a plan is written back
    max_buses: float = math.inf  # that the cost can take
    is_for_reliability: bool = False  # the cost needs failure rates, devices and customers, and no impedances
    profiles: ProfileOptions | None = None  # None: the cost has no use for them, and they are not read

    def check_size(self, buses: int) -> None:
        """Call it as soon as their number is known, so that the refusal is quick."""
        if buses > self.max_buses:
            text = f"it has {buses:,} buses, and the limit for this cost is {self.max_buses:,}"
            refuse(self.subject, [Message(text, "plan each group of substations from a file of its own")])

    def raise_errors(self) -> None:
        refuse(self.subject, self.errors)
