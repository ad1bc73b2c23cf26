"""The keys of a connection study, and the points at which each request is tried."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from expt.errors import Message, counted, listed, refuse
from expt.formats.tables.requests import Request
from expt.measures.works.sites import Measures
from expt.networks.forecast import with_element
from expt.networks.grid import KVA, Grid
from expt.networks.injections import LOAD
from expt.networks.topology import busbars, grow
from expt.problems.works.model import Model
from expt.settings import Count, NonNegative, Positive, Text, Whole

NO_SHARE = 1e-6  # of its power, in every case: such a request is refused
LOW_SHARE = 0.5  # and such a one gets a warning
AT_THE_BUS_KM = 0.001  # a request so near a bus needs no cable


class ConnectionKeys(Model):
    """Explained in conf/cost/connection.yaml."""

    requests: Text | list[dict[str, Any]] | None
    nearest_buses: Annotated[Count, Field(le=20)]
    detour: Annotated[float, Field(ge=1)]
    max_distance_km: Positive
    max_low_voltage_kw: NonNegative
    max_low_voltage_km: Positive
    thorough_points: Whole


class Point(NamedTuple):
    """One way to connect a request."""

    request: Request
    bus: int
    cable_km: float  # 0: it is at the bus itself

    @property
    def power_pu(self) -> complex:
        """What a load draws, or a generator feeds in. Either draws its reactive power."""
        q_kvar = self.request.p_kw * math.tan(math.acos(self.request.power_factor))
        return complex(self.request.p_kw, q_kvar if self.request.kind == LOAD else -q_kvar) / KVA


class Offers(NamedTuple):
    """A plan: the network's own works, and those that each point adds to them."""

    base: Measures
    added: tuple[Measures, ...]


def _suitable(keys: ConnectionKeys, grid: Grid, request: Request, km: np.ndarray) -> np.ndarray:
    """The buses of the voltage for this request, of those that have a distance and for which there is a cable."""
    usable = np.isfinite(km) & (grid.kv <= max((cable.max_kv for cable in keys.cables), default=0))
    is_low = grid.kv <= keys.low_voltage_kv
    low = usable & is_low
    is_small = request.p_kw <= keys.max_low_voltage_kw
    if is_small and (km[low] <= keys.max_low_voltage_km).any():
        return low & (km <= keys.max_low_voltage_km)
    return usable & ~is_low if (usable & ~is_low).any() else low


def _nearest(keys: ConnectionKeys, grid: Grid, request: Request, is_fed: np.ndarray) -> list[Point] | Message:
    """Of buses that couplers join, one is enough."""
    assert grid.xy_km is not None
    km = np.where(is_fed & ~grid.is_internal, np.hypot(*(grid.xy_km - request.xy_km).T), np.nan)
    buses = np.flatnonzero(_suitable(keys, grid, request, km))
    buses = buses[np.argsort(km[buses], kind="stable")]
    if not len(buses):
        what = f'request "{request.id}" has coordinates, but no bus has both those and a cable for its voltage'
        return Message(what, "give its bus", request.where)
    if km[buses[0]] > keys.max_distance_km:
        what = (
            f'request "{request.id}" is {km[buses[0]]:,.1f} km from the nearest suitable bus, {grid.bus_name(buses[0])}'
        )
        hint = f"check its coordinates and their order, or raise cost.max_distance_km ({keys.max_distance_km:g})"
        return Message(what, hint, request.where)
    busbar = busbars(grid, grid.lines.closed)[0]
    firsts = buses[np.sort(np.unique(busbar[buses], return_index=True)[1])][: keys.nearest_buses]
    return [
        Point(request, bus, round(keys.detour * float(km[bus]), 3) if km[bus] > AT_THE_BUS_KM else 0.0)
        for bus in firsts[km[firsts] <= keys.max_distance_km].tolist()
    ]


def largest_share(keys: ConnectionKeys, grid: Grid, kind: str) -> float:
    """Of its full power, that at which a request of this kind runs in any planning case. In a year, it is all."""
    if keys.profiles:
        return 1.0
    larger = with_element(grid, "", kind, 0, 1.0)
    cases = keys.with_cases_of(larger)
    pairs = zip(cases.planning_cases(larger), cases.planning_cases(grid), strict=True)
    return max(abs(new.load_pu[0] - old.load_pu[0] + new.generation_pu[0] - old.generation_pu[0]) for new, old in pairs)


def warnings_of(keys: ConnectionKeys, grid: Grid, points: list[Point]) -> list[str]:
    requests = [point.request for point in points]
    found = []
    if len(points) > keys.thorough_points and keys.switching:
        found.append(
            f"with {counted(len(points), 'point')}, each gets only a brief search of the switches, and its price may "
            "be too high; before an offer, study that request alone, or raise cost.thorough_points"
        )
    for kind in sorted({request.kind for request in requests}):
        if (share := largest_share(keys, grid, kind)) < LOW_SHARE:
            found.append(f"no planning case has more than {share:.0%} of a {kind} request's power; see cost.cases")
    if grid.xy_km is not None and any(request.bus is None for request in requests):
        lacking = np.flatnonzero(np.isnan(grid.xy_km).any(axis=1) & ~grid.is_internal)
        if len(lacking):
            buses = f"{counted(len(lacking), 'bus')} with no coordinates ({listed(map(grid.bus_name, lacking), 4)})"
            found.append(f"requests that give a place are not tried at {buses}; to try one, give it as their bus")
    return found


def points_of(keys: ConnectionKeys, grid: Grid, requests: list[Request], subject: str) -> list[Point]:
    is_fed = grow(grid, grid.lines.closed, grid.sources).source >= 0
    points: list[Point] = []
    errors = []
    for kind, request in {request.kind: request for request in reversed(requests)}.items():
        if largest_share(keys, grid, kind) < NO_SHARE:
            what = f"no planning case has any {kind}, so a request of any size would fit"
            errors.append(Message(what, "give cost.cases with one in which it runs", request.where))
    for request in requests:
        found = [Point(request, request.bus, 0.0)] if request.bus is not None else _nearest(keys, grid, request, is_fed)
        if isinstance(found, Message):
            errors.append(found)
        else:
            points += found
    refuse(subject, errors)
    return points
