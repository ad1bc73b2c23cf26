"""From a checked config to its problem."""

from expt.config.schema import Config
from expt.networks.reading import Reading
from expt.problems.interface import Reportable


def pose(config: Config) -> tuple[Reportable, Reading]:
    """The problem, and the account of how its network was read."""
    reading = Reading(config.network.subject, config.network)
    return config.cost.pose(config.network, reading, config.keys.scenario, config.keys.encoding), reading
