"""The keys of the reliability problem."""

from expt.operation.outages.keys import OutageLimits
from expt.operation.planning import Planning
from expt.operation.reliability.keys import ReliabilityKeys
from expt.settings import NonNegative, Text


class Model(Planning, OutageLimits, ReliabilityKeys):
    """Explained in conf/cost/reliability.yaml."""

    currency: Text
    switch_price: NonNegative
    price_per_kwh: NonNegative
    keep_switches: bool
    tie_limits: bool
