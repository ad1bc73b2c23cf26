"""A grid with all that its reliability depends on, and with what the file leaves open filled in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from expt.errors import Message, Misfit, counted, listed
from expt.networks.devices import NO_DEVICE, SWITCH
from expt.networks.grid import COUPLER, Grid
from expt.networks.reading import Reading
from expt.networks.topology import SHORTED, Forest, grow, radial_errors
from expt.operation.reliability.components import NONE, Components, components_of, is_backed_up
from expt.operation.reliability.keys import ReliabilityKeys
from expt.operation.reliability.load_points import LoadPoints, load_points_of
from expt.operation.reliability.protection import Devices, Routes, devices_of
from expt.operation.reliability.rates import Rates, rates_of
from expt.operation.reliability.ties import Backfeed, Ring, Usable, backfeed_of, rings_of

NO_OPEN_POINT = "the network has no open point, so all that lies beyond a faulted zone waits for the repair"


@dataclass(frozen=True)
class Study:
    grid: Grid
    forest: Forest
    served: LoadPoints
    rates: Rates
    devices: Devices
    tree: Components
    backfeed: Backfeed


def _radial_routes(grid: Grid, served: LoadPoints, rates: Rates, reading: Reading) -> Routes:
    """A closed loop is refused, as the protection of a mesh is not modelled. So is a customer who is never fed."""
    forest = grow(grid, grid.lines.closed, grid.sources)
    routes = Routes(grid, forest)
    errors = radial_errors(grid, forest, served.is_served)
    for line in np.flatnonzero((routes.lead == SHORTED) & (rates.failures_per_year > 0)):
        errors.append(
            Message(f"line {grid.line_name(line)} closes a loop with bus couplers", "open it, or one of them")
        )
    if errors:
        raise Misfit(reading.subject, errors)
    return routes


def _without_switches(grid: Grid, devices: Devices, reading: Reading) -> Devices:
    is_taken = (devices == SWITCH) & (grid.lines.closed & (grid.lines.kind != COUPLER))[:, None]
    reading.notes.append(f"{counted(int(is_taken.sum()), 'switch')} taken out first (cost.keep_switches=false)")
    return np.where(is_taken, NO_DEVICE, devices)


def _tell_of_parallels(grid: Grid, routes: Routes, devices: Devices, reading: Reading) -> None:
    backed_up = is_backed_up(routes, devices)
    if backed_up.any():
        names = listed((grid.lines.ids[line] for line in np.flatnonzero(backed_up)), 6)
        reading.notes.append(
            f"{names}: in parallel and protected at both ends, so a fault on one is taken to interrupt nobody"
        )
    others = [line for members in routes.into.values() if len(members) > 1 for line in members if not backed_up[line]]
    if others:
        names = listed((grid.lines.ids[line] for line in others), 6)
        reading.notes.append(f"{names}: in parallel, and a fault on one takes out those beside it")


def _tell_of_limits(
    grid: Grid, tree: Components, rings: list[Ring], backfeed: Backfeed, usable: Usable, reading: Reading
) -> None:
    """Say how much of what ties could feed again they cannot feed within limits."""
    has_route = backfeed_of(tree, rings, None).fed_from < backfeed.levels
    is_beyond = has_route & (backfeed.fed_from == backfeed.levels)
    is_branch = (tree.bus < 0) & (grid.lines.kind[tree.line] != COUPLER)
    total = counted(int((has_route & is_branch).sum()), "branch")
    finding = f"that holds for all the load below each of the {total} that lead to one"
    if beyond := int((is_beyond & is_branch).sum()):
        finding = f"below {beyond:,} of the {total} that lead to one, none can feed all the load"
    reading.notes.append(f"a tie counts only if the outage study finds it within limits (cost.tie_limits): {finding}")
    is_studied = np.isin(tree.line, list(usable))
    unstudied = [ring for ring in rings if ring.tie == NONE or not any(is_studied[side].any() for side in ring.sides)]
    if unstudied:
        reading.warnings.append(
            f"the outage study leaves out {counted(len(unstudied), 'tie')}, at another voltage than cost.outage_kv or "
            "through a bus that is not fed, so it restores no supply; widen that key, or set cost.tie_limits=false"
        )


def study_of(
    grid: Grid,
    keys: ReliabilityKeys,
    low_voltage_kv: float,
    keeps_switches: bool,
    usable_ties: Callable[[], Usable] | None,
    reading: Reading,
) -> Study:
    """Without `usable_ties`, ties have no limit. What is assumed is said in `reading`."""
    served = load_points_of(grid, keys, reading)
    rates = rates_of(grid, keys, reading)
    routes = _radial_routes(grid, served, rates, reading)
    devices = devices_of(grid, routes, rates.failures_per_year, low_voltage_kv, reading)
    if not keeps_switches:
        devices = _without_switches(grid, devices, reading)
    _tell_of_parallels(grid, routes, devices, reading)
    tree = components_of(routes, devices, rates, keys.switching_hours)
    rings = rings_of(grid, tree)
    usable = usable_ties() if usable_ties and rings else None
    backfeed = backfeed_of(tree, rings, usable)
    if not rings:
        reading.warnings.append(NO_OPEN_POINT)
    elif usable is not None:
        _tell_of_limits(grid, tree, rings, backfeed, usable, reading)
    return Study(grid, routes.forest, served, rates, devices, tree, backfeed)
