"""From a layout to the feeders of a trial, and their power flows."""

import math

from expt.measures.buildout.horizon import Horizon
from expt.powerflow.model import RadialModel
from expt.search import radial
from expt.search.buildout.workspace import ABSENT, FREE, Layout, Listing, Loading, Trial
from expt.search.jit import YES, inlined, merged, subroutine


@inlined
def begin_trial(trial: Trial) -> None:
    trial.now.number += 1
    trial.now.feeders = 0
    trial.now.edges = 0


@inlined
def _list_buses(horizon: Horizon, layout: Layout, listing: Listing, stage: int, station: int) -> int:
    """The one tree builder of the kernels: breadth first from a station. Returns how many buses it reaches."""
    if not layout.closed[stage, horizon.lines + station]:
        return 0
    listing.arc[0] = 2 * (horizon.lines + station)
    place = 0
    count = 1
    while place < count:
        back = listing.arc[place] ^ 1
        bus = layout.ends[back // 2, back % 2]
        listing.wanted[place] = horizon.wanted[stage, bus]
        for arc in listing.arcs[listing.first_arc[bus] : listing.first_arc[bus + 1]]:
            if layout.closed[stage, arc // 2] and arc != back:
                listing.arc[count] = arc
                listing.parent[count] = place
                count += 1
        place += 1
    for place in range(count - 1, 0, -1):
        listing.wanted[listing.parent[place]] += listing.wanted[place]
    return count


@inlined
def _enter(trial: Trial, edge: int, stage: int, node: int) -> None:
    if trial.stamp[edge] != trial.now.number:
        trial.stamp[edge] = trial.now.number
        trial.listed[trial.now.edges] = edge
        trial.now.edges += 1
        for other in range(trial.node.shape[1]):
            trial.node[edge, other] = ABSENT
            trial.pinned[edge, other] = FREE
    trial.node[edge, stage] = node
    trial.edge[node] = edge
    trial.feeder[node] = trial.now.feeders


@inlined
def start_flow(model: RadialModel, trial: Trial, snapshot: int, place: int, top: int, end: int) -> None:
    flow = radial.in_case(trial.flows, place)
    radial.load(model, snapshot, trial.tree, flow, top, end)
    radial.solve_without_losses(trial.tree, flow, top, end)


@subroutine
def add_feeder(horizon: Horizon, layout: Layout, listing: Listing, trial: Trial, stage: int, station: int) -> None:
    """List what a station has in service, with the layout's options and pins, and solve it without losses."""
    model = horizon.model
    top = trial.feeders[trial.now.feeders - 1].end if trial.now.feeders else 0
    radial.attach(model, trial.tree, top, top, layout.parent.shape[1] - 1, radial.idle_arc(model))
    node = top + 1
    for place in range(_list_buses(horizon, layout, listing, stage, station)):
        if not listing.wanted[place]:
            continue
        edge, end = divmod(listing.arc[place], 2)
        parent = listing.node[listing.parent[place]] if place else top
        option = model.first_option[edge] + layout.option[edge, stage]
        radial.attach(model, trial.tree, node, parent, layout.ends[edge, 1 - end], 2 * option + end)
        _enter(trial, edge, stage, node)
        trial.pinned[edge, stage] = layout.pinned[edge, stage]
        trial.wanted[node] = listing.wanted[place]
        listing.node[place] = node
        node += 1

    feeder = trial.feeders[trial.now.feeders]
    feeder.stage = stage
    feeder.station = station
    feeder.top = top
    feeder.end = node
    feeder.is_stale = True
    feeder.is_solved = True
    trial.now.feeders += 1
    for place in range(horizon.sizing_count[stage]):
        start_flow(model, trial, horizon.snapshots[stage, place], place, top, node)


@subroutine
def solve_snapshot(model: RadialModel, trial: Trial, number: int, snapshot: int, place: int, tolerance: float) -> int:
    """Solve one feeder in one snapshot, or else give it the flow without losses. Returns the work."""
    feeder = trial.feeders[number]
    if feeder.end == feeder.top + 1:
        return 0
    flow = radial.in_case(trial.flows, place)
    source = feeder.top + 1
    trial.tree.gain[source] = radial.gain_in(model, snapshot, trial.tree.arc[source], YES)
    solved, sweeps = radial.operate(model, snapshot, trial.tree, flow, feeder.top, feeder.end, tolerance)
    if not solved:
        radial.solve_without_losses(trial.tree, flow, feeder.top, feeder.end)
        feeder.is_solved = False
    return sweeps * (feeder.end - feeder.top)


@merged
def solve_stale(horizon: Horizon, trial: Trial, tolerance: float) -> int:
    """The feeders that have changed, in the snapshots that size conductors. Returns the work."""
    work = 0
    for number in range(trial.now.feeders):
        feeder = trial.feeders[number]
        if feeder.is_stale:
            feeder.is_stale = False
            feeder.is_solved = True
            for place in range(horizon.sizing_count[feeder.stage]):
                snapshot = horizon.snapshots[feeder.stage, place]
                work += solve_snapshot(horizon.model, trial, number, snapshot, place, tolerance)
    return work


@inlined
def referral(model: RadialModel, tree: radial.Tree, node: int) -> float:
    """What turns the square of the current that reaches a node into that at its edge's second end."""
    return model.gain[2 * tree.option[node] + 1] if tree.arc[node] % 2 else 1.0


@subroutine
def keep_currents(model: RadialModel, layout: Layout, loading: Loading, trial: Trial) -> None:
    """Give the layout the options and pins of the trial's edges, and the loading their currents at the peak."""
    for edge in trial.listed[: trial.now.edges]:
        for stage in range(trial.node.shape[1]):
            node = trial.node[edge, stage]
            layout.pinned[edge, stage] = trial.pinned[edge, stage]
            if node != ABSENT:
                scale = math.sqrt(referral(model, trial.tree, node) / trial.flows.voltage2[0, node])
                layout.option[edge, stage] = trial.tree.option[node] - model.first_option[edge]
                loading.current[edge, stage] = complex(scale * trial.flows.p[0, node], scale * trial.flows.q[0, node])
                loading.wanted_beyond[edge, stage] = trial.wanted[node]


@inlined
def clear(loading: Loading) -> None:
    """Empty the loading, before a trial of the whole plan is kept."""
    for edge in range(len(loading.wanted_beyond) // 2):
        for stage in range(loading.wanted_beyond.shape[1]):
            loading.current[edge, stage] = 0
            loading.voltage_price[edge, stage] = 0
            loading.wanted_beyond[edge, stage] = 0


@inlined
def shortfall2(horizon: Horizon, trial: Trial, stage: int, node: int) -> tuple[float, int]:
    """How far a node's squared voltage is below its bound at most, and the place of the snapshot in which it is."""
    most = -math.inf
    worst = 0
    for place in range(horizon.sizing_count[stage]):
        lowest2, _ = radial.band2(horizon.model, horizon.snapshots[stage, place], trial.tree.bus[node])
        if lowest2 - trial.flows.voltage2[place, node] > most:
            most = lowest2 - trial.flows.voltage2[place, node]
            worst = place
    return most, worst
