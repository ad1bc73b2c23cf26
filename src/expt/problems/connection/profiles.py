"""The profile that a request follows in a year."""

from dataclasses import replace

import numpy as np

from expt.errors import listed
from expt.formats.tables.requests import Request
from expt.networks.grid import Grid
from expt.networks.injections import CONSTANT, WEATHER_DRIVEN


def _name(kind: str) -> str:
    return f"mean of the {kind} plants"


def _mean_of(grid: Grid, kind: str) -> np.ndarray | None:
    """What the plants of a kind feed in together, as a share of its peak."""
    assert grid.profiles
    own = grid.generators
    plants = (own.kind == kind) & (own.p_profile != CONSTANT) & (own.power_pu.real > 0)
    weights = np.bincount(own.p_profile[plants], own.power_pu.real[plants], len(grid.profiles.names))
    together = grid.profiles.factors @ weights
    return together / together.max() if together.max() > 0 else None


def with_profiles(grid: Grid, requests: list[Request]) -> tuple[Grid, list[Request]]:
    """A wind or solar request that names no profile follows the network's plants of its kind, if it has any."""
    if grid.profiles is None:
        return grid, requests
    kinds = sorted({each.kind for each in requests if not each.profile and each.kind in WEATHER_DRIVEN})
    means = {_name(kind): mean for kind in kinds if (mean := _mean_of(grid, kind)) is not None}
    following = [
        each._replace(profile=_name(each.kind)) if not each.profile and _name(each.kind) in means else each
        for each in requests
    ]
    new = {name: mean for name, mean in means.items() if name not in grid.profiles.names}
    return replace(grid, profiles=grid.profiles.with_profiles(new)) if new else grid, following


def profile_of(grid: Grid, request: Request) -> int:
    return grid.profiles.names.index(request.profile) if grid.profiles and request.profile else CONSTANT


def in_words(request: Request) -> str:
    """How it runs in the steps of a year."""
    if not request.profile:
        return "at its full power in every step"
    if request.profile == _name(request.kind):
        return f"as the network's {request.kind} plants do, and at its full power when they are at their peak"
    return f'by the profile "{request.profile}"'


def notes(grid: Grid, requests: list[Request]) -> list[str]:
    """On the requests that name no profile."""
    if grid.profiles is None:
        return []
    by_words: dict[str, dict[str, None]] = {}
    for request in requests:
        if request.profile in ("", _name(request.kind)):
            by_words.setdefault(in_words(request), {})[request.id] = None
    return [f"a request with no profile ({listed(ids, 4)}) runs {words}" for words, ids in by_words.items()]
