"""The problem that a solver was tuned on: a comment in its tuned.yaml, which brings that problem as a default."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.config_store import ConfigStore

from expt.config.overrides import key_of
from expt.errors import InputError, Message

_LEAD = "# tuned on: "


def note(values: Mapping[str, Any], choices: Mapping[str, str]) -> str:
    """A comment, so that the file's keys are the solver's and no others."""
    problem = {"options": {group: choices.get(group) for group in ("network", "cost")}}
    problem |= {key: values[key] for key in ("scenario", "encoding", "network", "cost")}
    heading = "# With solver=THIS_FILE, the problem below is the default. Keys that you type win."
    return f"\n{heading}\n{_LEAD}{json.dumps(problem, default=str)}\n"


@dataclass(frozen=True)
class TunedOn:
    option: str  # the name under which the file is an option of solver
    options: dict[str, str | None]  # that the network and the cost had
    scenario: int | None
    encoding: str
    network: dict[str, Any]
    cost: dict[str, Any]

    @classmethod
    def read(cls, option: str, text: str, subject: str) -> "TunedOn | None":
        line = re.search(f"^{_LEAD}(.*)", text, re.MULTILINE)
        if line is None:
            return None
        try:
            found = cls(option, **json.loads(line[1].replace("${", "\\\\${")))
            for group in ("network", "cost"):
                ConfigStore.instance().store(found.own_option, dict(getattr(found, group)), group)
        except (ValueError, TypeError):
            hint = "delete that line, and type the network, cost and scenario"
            raise InputError(subject, [Message(f'its line "{_LEAD}…" is damaged', hint)]) from None
        return found

    @property
    def own_option(self) -> str:
        """The name of its network, and of its cost, as options of their groups."""
        return f"as_for_{self.option}"

    def defaults(self, overrides: Sequence[str]) -> list[str]:
        """The overrides to put before these. Another network has its own cost, and another cost its own scenario."""
        typed = {key_of(each): each.partition("=")[2] for each in overrides}
        is_on_another = typed.get("network", self.options["network"]) != self.options["network"]
        if is_on_another or typed.keys() & {"experiment", "benchmark", "tune.benchmarks"}:
            return []
        brought = {"network": self.own_option, "cost": self.own_option}
        if typed.get("cost", self.options["cost"]) == self.options["cost"]:
            brought |= {"scenario": json.dumps(self.scenario), "encoding": self.encoding}
        return [f"{key}={value}" for key, value in brought.items() if key not in typed]

    def as_named(self, choices: dict[str, str]) -> dict[str, str]:
        """The choices, with the names that its network and cost had."""
        named = {
            group: option for group, option in self.options.items() if option and choices[group] == self.own_option
        }
        return choices | named
