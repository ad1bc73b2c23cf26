"""The device at each end of each branch: a table's own, else the file's switches and the usual protection."""

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from expt.errors import counted, listed
from expt.networks.devices import BREAKER, DEVICES, FUSE, NO_DEVICE, PROTECTIVE, SWITCH, UNSTATED
from expt.networks.grid import COUPLER, Grid
from expt.networks.reading import Reading
from expt.networks.topology import Forest, busbars, leads
from expt.networks.transformers import SIDES
from expt.operation.reliability.rates import is_link, is_transformer

Devices = Shaped[np.ndarray, "lines 2"]


class Routes:
    """The branches by which each bus is fed: one, or several in parallel."""

    def __init__(self, grid: Grid, forest: Forest) -> None:
        lines = grid.lines
        self.forest = forest
        self.fed = forest.order[forest.parent[forest.order] >= 0].tolist()  # each bus after its parent
        self.lead = leads(grid, lines.closed)
        self.into: dict[int, list[int]] = {bus: [] for bus in self.fed}
        self.near_end: Int[np.ndarray, " lines"] = np.zeros(len(lines.ids), int)  # the one towards the source
        bus_of = {int(forest.line[bus]): bus for bus in self.fed}
        busbar = busbars(grid, lines.closed)[0]
        for line, lead in enumerate(self.lead.tolist()):
            if (bus := bus_of.get(lead)) is None:
                continue
            self.into[bus].append(line)
            first = lines.ends[line, 0]
            self.near_end[line] = first == bus if line == lead else busbar[first] == busbar[bus]


def _with_switches(grid: Grid) -> Devices:
    """A table's devices, and the file's own switches on the branches of which no table speaks."""
    lines = grid.lines
    is_stated = lines.devices != UNSTATED
    devices = np.where(is_stated, lines.devices, NO_DEVICE)
    number = {own: line for line, own in enumerate(lines.ids)}
    for switch in grid.switches:
        for own in (switch.branch, *(f"{switch.branch} {side}" for side in SIDES)):
            line = number.get(own)
            if line is None or switch.device == UNSTATED:
                continue
            for end, bus in enumerate(lines.ends[line]):
                if grid.buses[bus] == switch.bus and not is_stated[line, end]:
                    devices[line, end] = max(devices[line, end], switch.device, key=DEVICES.index)
    is_bare = (lines.kind == COUPLER) & (devices == NO_DEVICE).all(axis=1)
    devices[is_bare, 0] = SWITCH
    return devices


def _protect(devices: Devices, line: int, end: int, device: str) -> bool:
    """Put the device there, unless a breaker or a fuse is. Returns whether it did."""
    if devices[line, end] in PROTECTIVE:
        return False
    devices[line, end] = device
    return True


def _steps_down(grid: Grid) -> Bool[np.ndarray, " lines"]:
    """The transformers, but for regulators, which have one voltage on both sides."""
    is_level = np.isclose(*grid.kv[grid.lines.ends].T) & ~grid.is_internal[grid.lines.ends].any(axis=1)
    return is_transformer(grid) & ~(is_level & grid.has_impedances) & ~grid.is_source_impedance


def _add_usual_protection(grid: Grid, routes: Routes, devices: Devices, low_voltage_kv: float) -> list[str]:
    """Protect each feeder's head and each transformer of which no table speaks. Returns what was added, in words."""
    lines = grid.lines
    is_unstated = (lines.devices == UNSTATED).all(axis=1)
    is_unit = _steps_down(grid)
    links = is_link(grid)
    is_low = grid.kv <= low_voltage_kv
    has_medium_voltage = (~is_low[lines.ends[:, 0]] & ~is_unit & ~links).any()
    is_busbar = routes.forest.parent < 0
    is_fused = np.zeros(len(grid.buses), bool)
    heads = {BREAKER: 0, FUSE: 0}
    units = {BREAKER: 0, FUSE: 0}
    for bus in routes.fed:
        parent = routes.forest.parent[bus]
        lead = routes.forest.line[bus]
        is_busbar[bus] = is_unit[lead] or (links[lead] and is_busbar[parent])
        feeds_customers = is_low[bus] and has_medium_voltage if grid.has_impedances else not is_busbar[parent]
        is_fused[bus] = is_fused[parent] or (is_unit[lead] and feeds_customers)
        device = FUSE if is_fused[bus] else BREAKER
        for line in routes.into[bus]:
            if not is_unstated[line] or links[line]:
                continue
            if is_unit[line]:
                outer_ends = np.flatnonzero(~grid.is_internal[lines.ends[line]]).tolist()
                added = [_protect(devices, line, end, device) for end in outer_ends]
                units[device] += any(added) and outer_ends[0] == 0  # three windings count once
            elif is_busbar[parent]:
                heads[device] += _protect(devices, line, routes.near_end[line], device)
    found = [f"a {device} at the head of {counted(count, 'feeder')}" for device, count in heads.items() if count]
    return found + [f"{device}s around {counted(count, 'transformer')}" for device, count in units.items() if count]


def _add_missing_breakers(routes: Routes, devices: Devices, failures_per_year: np.ndarray) -> list[int]:
    """Give a breaker to each branch whose fault nothing would clear. Returns those branches."""
    is_protected = np.zeros(len(routes.forest.parent), bool)
    added = []
    for bus in routes.fed:
        members = routes.into[bus]
        is_protected[bus] = is_protected[routes.forest.parent[bus]]
        if not is_protected[bus] and failures_per_year[members].any():
            added += [line for line in members if _protect(devices, line, routes.near_end[line], BREAKER)]
        is_protected[bus] |= all(set(devices[line]) & set(PROTECTIVE) for line in members)
    return added


def devices_of(
    grid: Grid, routes: Routes, failures_per_year: Float[np.ndarray, " lines"], low_voltage_kv: float, reading: Reading
) -> Devices:
    """With a note or a warning in `reading` for each device that is assumed."""
    devices = _with_switches(grid)
    is_own = (grid.lines.devices == UNSTATED) & (devices != NO_DEVICE)
    if is_own.any():
        counts = {device: int((is_own & (devices == device)).sum()) for device in reversed(DEVICES[1:])}
        own = ", ".join(counted(count, device) for device, count in counts.items() if count)
        reading.notes.append(f"the file's own switches are its devices: {own}")
    if (grid.lines.devices == UNSTATED).all() and not is_own[grid.lines.kind != COUPLER].any():
        reading.notes.append("no line has a switch that isolates a fault; if some do, give from_device and to_device")
    if usual := _add_usual_protection(grid, routes, devices, low_voltage_kv):
        reading.notes.append(f"protection is assumed: {'; '.join(usual)}")
    if added := _add_missing_breakers(routes, devices, failures_per_year):
        names = listed((grid.lines.ids[line] for line in added), 6)
        reading.warnings.append(
            f"no breaker or fuse lies between line {names} and the source, so a breaker is assumed at the feeder's head"
        )
    return devices
