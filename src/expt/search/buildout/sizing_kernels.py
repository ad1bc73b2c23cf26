"""The options of a trial's edges: the cheapest that carry the currents, and larger ones where a voltage is too low."""

import math

from expt.measures.buildout.horizon import LAST_RESORT, Horizon
from expt.search import radial
from expt.search.buildout.flow_kernels import referral, shortfall2
from expt.search.buildout.option_kernels import cheapest_sequence
from expt.search.buildout.workspace import ABSENT, FREE, Catalogue, Duty, Trial
from expt.search.jit import ZERO, Record, Stream, inlined, subroutine, uniform

# The rows of `trial.sums`.
SHORT = 0  # a node's shortfall in squared voltage
COUNT = 1  # how many nodes from it on are short
TOTAL = 2  # and by how much in all


@inlined
def duty_in_trial(horizon: Horizon, trial: Trial, duty: Duty, edge: int, loss_weight: float) -> None:
    """Fill `duty` with what an edge carries in each stage of the trial."""
    for stage in range(len(duty.in_service)):
        node = trial.node[edge, stage]
        peak2 = 0.0
        per_r = 0.0
        snapshots = 0 if node == ABSENT else horizon.sizing_count[stage]
        for place in range(snapshots):
            snapshot = horizon.snapshots[stage, place]
            current2 = radial.current2(radial.in_case(trial.flows, place), node)
            current2 *= referral(horizon.model, trial.tree, node)
            peak2 = max(peak2, current2 * horizon.as_at_peak[snapshot, edge])
            per_r += horizon.sizing_usd[snapshot] * current2
        duty.in_service[stage] = node != ABSENT
        duty.peak2[stage] = peak2
        duty.per_r[stage] = loss_weight * per_r
        duty.per_x[stage] = 0.0
        duty.pinned[stage] = trial.pinned[edge, stage]


@inlined
def _take_chosen(horizon: Horizon, trial: Trial, duty: Duty, edge: int) -> bool:
    """Give an edge the options in `duty.chosen`. Returns whether that changed any."""
    changed = False
    for stage in range(len(duty.chosen)):
        node = trial.node[edge, stage]
        option = horizon.model.first_option[edge] + duty.chosen[stage]
        if node != ABSENT and trial.tree.option[node] != option:
            radial.choose(horizon.model, trial.tree, node, option)
            trial.feeders[trial.feeder[node]].is_stale = True
            changed = True
    return changed


@subroutine
def size_edges(
    horizon: Horizon, catalogue: Catalogue, trial: Trial, duty: Duty, loss_weight: float, only_overloaded: bool
) -> bool:
    """Give the edges their cheapest options. Returns whether any changed."""
    changed = False
    for edge in trial.listed[: trial.now.edges]:
        if catalogue.first_option[edge + 1] - catalogue.first_option[edge] == 1:
            continue
        duty_in_trial(horizon, trial, duty, edge, loss_weight)
        is_due = not only_overloaded
        for stage in range(len(duty.in_service)):
            if duty.in_service[stage]:
                is_due |= duty.peak2[stage] > catalogue.max_current2[stage, trial.tree.option[trial.node[edge, stage]]]
        if is_due:
            cheapest_sequence(catalogue, duty, edge, horizon.overload_penalty[edge])
            changed |= _take_chosen(horizon, trial, duty, edge)
    return changed


@inlined
def voltage2_lift(catalogue: Catalogue, trial: Trial, place: int, node: int, option: int) -> float:
    """How much another option raises every squared voltage beyond a node, if a snapshot's powers stay as they are."""
    now = 2 * trial.tree.option[node] + trial.tree.arc[node] % 2
    arc = 2 * option + trial.tree.arc[node] % 2
    saved_r = catalogue.r[now] - catalogue.r[arc]
    saved_x = catalogue.x[now] - catalogue.x[arc]
    return 2 * (saved_r * trial.flows.p[place, node] + saved_x * trial.flows.q[place, node])


@inlined
def _sum_shortfalls(trial: Trial, top: int, end: int) -> int:
    """Fill in the sums beyond each node. Returns the node that is furthest short, or the top if none is."""
    sums = trial.sums
    lowest = top
    most = 0.0
    for node in range(top, end):
        short = sums[SHORT, node]
        sums[COUNT, node] = short > 0
        sums[TOTAL, node] = max(short, 0.0)
        if short > most:
            lowest = node
            most = short
    if most == 0:
        return top
    for node in range(end - 1, top, -1):
        sums[COUNT, trial.tree.parent[node]] += sums[COUNT, node]
        sums[TOTAL, trial.tree.parent[node]] += sums[TOTAL, node]
    return lowest


@inlined
def _raise_beyond(trial: Trial, raised: int, end: int, lift: float) -> None:
    """Take a lift from the shortfall of a node and of all that it feeds."""
    lifts = trial.sums[COUNT]
    for node in range(raised, end):
        parent = trial.tree.parent[node]
        if node == raised:
            lifts[node] = lift
        else:
            lifts[node] = lifts[parent] if parent >= raised else 0.0
        trial.sums[SHORT, node] -= lifts[node]


@subroutine
def lift_voltages(
    horizon: Horizon,
    catalogue: Catalogue,
    trial: Trial,
    duty: Duty,
    state: Record,
    number: int,
    noise: float,
    random: Stream,
) -> bool:
    """Pin larger conductors in a feeder until, with the powers held, no voltage is too low. Returns whether it did.

    Each is the one on the way to the lowest bus that takes most from the shortfalls for its price, with `noise`.
    """
    feeder = trial.feeders[number]
    stage = feeder.stage
    place = ZERO
    most = 0.0
    for node in range(feeder.top, feeder.end):
        trial.sums[SHORT, node], own_place = shortfall2(horizon, trial, stage, node)
        if trial.sums[SHORT, node] > most:
            most = trial.sums[SHORT, node]
            place = own_place

    if most == 0:
        return False

    changed = False
    for _ in range(feeder.end - feeder.top):
        node = _sum_shortfalls(trial, feeder.top, feeder.end)
        state.work += (feeder.end - feeder.top) // 2
        best_node = feeder.top
        best_option = 0
        least = math.inf
        while node > feeder.top + 1:
            edge = trial.edge[node]
            start = catalogue.first_option[edge]
            before = math.inf
            for option in range(catalogue.first_option[edge + 1] - start):
                lift = voltage2_lift(catalogue, trial, place, node, start + option)
                if lift <= 0:
                    continue
                if before == math.inf:
                    duty_in_trial(horizon, trial, duty, edge, state.loss_weight)
                    duty.pinned[stage] = trial.tree.option[node] - start
                    before = cheapest_sequence(catalogue, duty, edge, 0.0)
                duty.pinned[stage] = option
                cost = cheapest_sequence(catalogue, duty, edge, 0.0)
                state.work += 3 * len(duty.chosen)
                gain = min(lift * trial.sums[COUNT, node], trial.sums[TOTAL, node])
                ratio = (cost - before) / gain * (1 + noise * uniform(random))
                if cost < LAST_RESORT and duty.chosen[stage] == option and ratio < least:
                    best_node = node
                    best_option = option
                    least = ratio
            node = trial.tree.parent[node]
        if best_node == feeder.top:
            break
        edge = trial.edge[best_node]
        lift = voltage2_lift(catalogue, trial, place, best_node, catalogue.first_option[edge] + best_option)
        _raise_beyond(trial, best_node, feeder.end, lift)
        trial.pinned[edge, stage] = best_option
        duty_in_trial(horizon, trial, duty, edge, state.loss_weight)
        cheapest_sequence(catalogue, duty, edge, 0.0)
        changed |= _take_chosen(horizon, trial, duty, edge)
    return changed


@inlined
def unpin(trial: Trial, edge: int) -> None:
    for stage in range(trial.pinned.shape[1]):
        trial.pinned[edge, stage] = FREE
