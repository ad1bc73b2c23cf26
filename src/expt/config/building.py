"""From a checked config to its problem."""

from expt.config.schema import Config
from expt.networks.reading import Reading
from expt.problems.base import Reportable


def build(config: Config) -> tuple[Reportable, Reading]:
    """The problem, and the account of how its network was read."""
    reading = Reading(config.network.subject, config.network)
    return config.cost.build(config.network, reading, config.keys.scenario, config.keys.encoding), reading
