"""The plan of a connection study as JSON."""

from typing import Any

from pydantic import Field

from expt.problems.plans import Written
from expt.settings import Text


class AtPoint(Written):
    request: Text
    bus: Text
    works: dict[str, Any]  # a reinforcement plan, on the network with the base in it


class ConnectionPlan(Written):
    base: dict[str, Any] = Field(default_factory=dict)
    connections: list[AtPoint]
