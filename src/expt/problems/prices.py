"""The currency of a run's prices."""

from expt.errors import InputError, Message
from expt.networks.reading import Reading


def currency_of(key: str, default: str, stated: str, reading: Reading) -> str:
    """The run's currency: `key` is cost.currency, and `stated` what the tables say. Prices are never converted."""
    if not stated or key == stated:
        return key
    if key != default:
        what = f"cost.currency is {key}, and its tables give their prices in {stated}"
        error = Message(
            what, "correct the one or the other", key="cost.currency", overrides=(f"cost.currency={stated}",)
        )
        raise InputError(reading.subject, [error])
    reading.notes.append(f"prices are in {stated}, as the tables say")
    return stated
