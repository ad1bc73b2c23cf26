"""The currency of a run's prices."""

from expt.errors import InputError, Message
from expt.networks.reading import Reading


def currency_of(key: str, default: str, stated: str, reading: Reading) -> str:
    """`key` is cost.currency, and `stated` what the user's tables say, if anything. Prices are never converted."""
    if not stated or key == stated:
        return key
    if key != default:
        error = f"cost.currency is {key}, and its tables give their prices in {stated}; correct the one or the other"
        raise InputError(reading.subject, [Message(error, overrides=(f"cost.currency={stated}",))])
    reading.notes.append(f"prices are in {stated}, as the tables say")
    return stated
