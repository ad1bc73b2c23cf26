"""From a checked config to its problem."""

from expt.config.catalogue import options
from expt.config.checks import check
from expt.config.composition import Composer
from expt.config.schema import Config
from expt.errors import InputError, Misfit, listed
from expt.networks.reading import Reading
from expt.problems.interface import Problem

MOST_BYTES_RETRIED = 2_000_000  # of a faulty file, which is read again for each other cost


def _other_costs(config: Config, misfit: bool) -> list[str]:
    """The costs that can be posed on the network. Failing any, those for which it holds the right things."""
    posed, suited = [], []
    for name in options("cost"):
        cost = check(Composer().compose([f"cost={name}", "solver=evaluate"])).cost
        if name != config.cost.name and (misfit or cost.problem is not config.cost.problem):
            try:
                cost.pose(config.network, Reading("", config.network), None, "compact")
                posed.append(name)
            except InputError as error:
                suited += [name] * (misfit and not isinstance(error, Misfit))
    return posed or suited


def pose(config: Config) -> tuple[Problem, Reading]:
    """The problem, and the account of how its network was read."""
    reading = Reading(config.network.subject, config.network)
    try:
        return config.cost.pose(config.network, reading, config.keys.scenario, config.keys.encoding), reading
    except InputError as error:
        misfit, size = isinstance(error, Misfit), sum(file.stat().st_size for file in config.network.files())
        lacks_columns = size < MOST_BYTES_RETRIED and any("network.columns" in fault for fault in error.faults)
        if (misfit or lacks_columns) and (names := _other_costs(config, misfit)):
            error.faults[-1] += f". The network does fit {listed(f'cost={name}' for name in names)}"
        raise
