"""From the ids that a user has typed to places in a network."""

from collections.abc import Iterable

from expt.errors import Message, listed


def indices(names: Iterable[str], ids: list[str], noun: str, errors: list[Message]) -> list[int]:
    """Where each name stands in `ids`. An unknown one is at -1, and is added to `errors`."""
    index = {name: position for position, name in enumerate(ids)}
    names = list(names)
    known = listed(ids, 8)
    errors += [Message(f'{noun} "{name}" is unknown', f"give one of {known}") for name in names if name not in index]
    return [index.get(name, -1) for name in names]
