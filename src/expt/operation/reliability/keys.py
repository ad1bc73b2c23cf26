"""The keys that stand in for what a file does not say of its failures and its customers."""

from expt.settings import NonNegative, Positive, Settings, Share


class LineFailures(Settings):
    failures_per_km_year: NonNegative
    repair_hours: NonNegative


class UnitFailures(Settings):
    failures_per_year: NonNegative
    repair_hours: NonNegative


class ReliabilityKeys(Settings):
    """Explained in conf/cost/reliability.yaml."""

    switching_hours: NonNegative
    overhead: LineFailures
    cable: LineFailures
    transformer: UnitFailures
    default_length_km: Positive
    load_factor: Share
