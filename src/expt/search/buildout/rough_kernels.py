"""Annealing at constant currents, between power flows that renew them.

A rating is kept by a penalty. The voltage band is kept by a Lagrange multiplier on each bus's voltage drop: a line
pays, on its own drop, the multipliers of all the buses beyond it, so they add up towards the source as currents do.
These kernels change a layout's trees and not its scores, so it must be priced afresh after them.
"""

import math

import numpy as np
from jaxtyping import Float

from expt.measures.buildout.horizon import Horizon
from expt.search.buildout import flow_kernels as flows
from expt.search.buildout import move_kernels as moves
from expt.search.buildout.option_kernels import (
    abs2,
    best_option,
    duty_at_constant_currents,
    edge_cost,
    paid_station_cost,
)
from expt.search.buildout.workspace import FREE, Catalogue, Duty, Layout, Loading, Move, Trial, Workspace
from expt.search.jit import YES, ZERO, Record, Stream, below, inlined, kernel, subroutine, uniform

TOLERANCE = 1e-4  # of a squared voltage
MIN_DROP_PU = 1e-3  # taken as allowed, where a source is itself at or below the band
HOPELESS = 10  # temperatures above the best draw so far: such a cut would win once in e¹⁰ times
LISTING_WORK = 6  # for each node
BySpell = Float[np.ndarray, " spells"]


@inlined
def _adjust_multipliers(horizon: Horizon, loading: Loading, trial: Trial, step: float) -> None:
    """Raise the multiplier of each bus whose voltage is too low, lower the others, and sum them towards the source."""
    for feeder in trial.feeders[: trial.now.feeders]:
        stage = feeder.stage
        for node in range(feeder.end - 1, feeder.top, -1):
            bus = trial.tree.bus[node]
            short2, place = flows.shortfall2(horizon, trial, stage, node)
            voltage2 = trial.flows.voltage2[place, node]
            bound = math.sqrt(max(voltage2 + short2, 0.0))
            # A bus that may leave service has none, as an idle edge would not pass it on.
            if bound > 0 and horizon.wanted[stage, bus]:
                allowed = max(math.sqrt(trial.flows.voltage2[place, feeder.top + 1]) - bound, MIN_DROP_PU)
                short = min((bound - math.sqrt(voltage2)) / allowed, 1.0) if feeder.is_solved else 1.0
                raised = loading.own_voltage_price[stage, bus] + step * short / allowed
                loading.own_voltage_price[stage, bus] = max(raised, 0.0)
            edge = trial.edge[node]
            loading.voltage_price[edge, stage] += loading.own_voltage_price[stage, bus]
            if node > feeder.top + 1:
                loading.voltage_price[trial.edge[trial.tree.parent[node]], stage] += loading.voltage_price[edge, stage]


@subroutine
def _reprice(catalogue: Catalogue, layout: Layout, loading: Loading, duty: Duty, weight: float, price: float) -> None:
    """Every edge's cost, and the options that it stands for."""
    for edge in range(len(layout.ends)):
        in_service = False
        for stage in range(len(layout.spares)):
            in_service |= loading.wanted_beyond[edge, stage] > 0
        loading.cost[edge] = 0.0
        if in_service:
            duty_at_constant_currents(catalogue, loading, duty, edge, 1.0, weight)
            loading.cost[edge] = edge_cost(catalogue, duty, layout.allowed, edge, price)
        for stage in range(len(layout.spares)):
            if loading.wanted_beyond[edge, stage]:
                layout.option[edge, stage] = max(duty.chosen[stage], 0)


@inlined
def _change_over_stages(
    catalogue: Catalogue,
    layout: Layout,
    loading: Loading,
    duty: Duty,
    move: Move,
    weight: float,
    price: float,
    allowance: float,
) -> float:
    """What a move that has been shifted adds to the cost. It gives up once that is sure to be above `allowance`."""
    change = 0.0
    for place in range(move.now.count):
        if place > move.now.relieved and change > allowance:  # the rest carry more, and so cost more
            break
        edge = move.touched[place]
        row = len(layout.ends) + edge
        duty_at_constant_currents(catalogue, loading, duty, row, 1.0, weight)
        loading.cost[row] = edge_cost(catalogue, duty, layout.allowed, edge, price)
        change += loading.cost[row] - loading.cost[edge]
    return change


@inlined
def _change_in_one_stage(
    catalogue: Catalogue,
    layout: Layout,
    loading: Loading,
    move: Move,
    side: int,
    cut: int,
    weight: float,
    price: float,
    allowance: float,
) -> float:
    """The same where there is only one. No edge is then met twice, so the move need not be shifted before it passes."""
    loop = move.loop
    opening = move.now.opening
    moved = loading.current[opening, 0]
    moved_multiplier = loading.voltage_price[opening, 0]
    moved_wanted = loading.wanted_beyond[opening, 0]
    usd_per_pu = weight * catalogue.peak_usd[0]
    relieved = loop.size[side]
    change = 0.0
    for place in range(relieved + 1 + loop.size[1 - side]):
        if place < relieved:
            edge = layout.edge[0, loop.bus[side, place]]
            current = loading.current[edge, 0] - moved
            multiplier = loading.voltage_price[edge, 0] - moved_multiplier
            in_service = loading.wanted_beyond[edge, 0] != moved_wanted
        elif change > allowance:
            break
        else:
            edge = layout.edge[0, loop.bus[1 - side, place - relieved - 1]] if place > relieved else move.now.closing
            current = loading.current[edge, 0] + moved
            multiplier = loading.voltage_price[edge, 0] + moved_multiplier
            in_service = loading.wanted_beyond[edge, 0] + moved_wanted > 0
        current2 = abs2(current)
        if not in_service:
            cost = 0.0
        elif edge >= catalogue.lines:
            cost = paid_station_cost(catalogue, edge, ZERO, layout.allowed[0, edge - catalogue.lines], current2, price)
        else:
            per_r = usd_per_pu * current2 + multiplier * current.real
            _, cost = best_option(catalogue, edge, current2, per_r, multiplier * current.imag, ZERO + FREE, price)
        loading.cost[len(layout.ends) + edge] = cost
        change += cost - loading.cost[edge]
        move.touched[place] = edge
    return change


@subroutine
def _exchange(
    catalogue: Catalogue,
    layout: Layout,
    loading: Loading,
    duty: Duty,
    move: Move,
    state: Record,
    count: int,
    temperature: float,
    price: float,
    random: Stream,
) -> None:
    """Try so many exchanges, and make those that pass."""
    edges = len(layout.ends)
    stages = len(layout.spares)
    weight = state.loss_weight
    for _ in range(count):
        stage, side, cut = moves.draw(layout, move, random)
        if stage < 0:
            continue
        allowance = -temperature * math.log(uniform(random))
        touched = 1 + move.loop.size[0] + move.loop.size[1]
        state.work += 6 + touched * (3 * stages - 2)
        if stages == 1:
            change = _change_in_one_stage(catalogue, layout, loading, move, side, cut, weight, price, allowance)
        else:
            moves.shift_in_a_run(layout, loading, move, stage, side, cut, random)
            change = _change_over_stages(catalogue, layout, loading, duty, move, weight, price, allowance)
            touched = move.now.count
        if change <= allowance:
            if stages == 1:
                moves.shift(layout, loading, move, stage, side, cut, YES)
            moves.make(layout, loading, move)
            for edge in move.touched[:touched]:
                loading.cost[edge] = loading.cost[edges + edge]


@kernel
def anneal_costs(
    space: Workspace, temperatures: BySpell, prices: BySpell, count: int, step: float, random: Stream
) -> None:
    """Spells of `count` exchanges on the cost of building, losses, overloads and multipliers, each after a power flow.

    A price is of one per unit of current above a rating, and `step` is by how much the multipliers move.
    """
    horizon, catalogue, layout, loading, _, duty, move, listing, trial, state = space
    stages, stations = layout.allowed.shape
    for spell in range(len(temperatures)):
        temperature = temperatures[spell]
        price = prices[spell]
        flows.begin_trial(trial)
        for stage in range(stages):
            for station in range(stations):
                flows.add_feeder(horizon, layout, listing, trial, stage, station)
        state.work += flows.solve_stale(horizon, trial, TOLERANCE) + LISTING_WORK * layout.parent.size
        flows.clear(loading)
        flows.keep_currents(horizon.model, layout, loading, trial)
        _adjust_multipliers(horizon, loading, trial, step)
        _reprice(catalogue, layout, loading, duty, state.loss_weight, price)
        _exchange(catalogue, layout, loading, duty, move, state, count, temperature, price, random)
        _reprice(catalogue, layout, loading, duty, state.loss_weight, price)


@kernel
def anneal_losses(
    r: Float[np.ndarray, " edges"],
    layout: Layout,
    loading: Loading,
    move: Move,
    state: Record,
    count: int,
    temperature: float,
    random: Stream,
) -> None:
    """Anneal one stage with nothing to build. A move draws one loop's open point afresh, by Boltzmann's weights.

    The change in loss at each place is a closed formula (Civanlar et al. 1988). Limits are ignored.
    """
    loop = move.loop
    if not layout.spares[0]:
        return
    for _ in range(count):
        closing = layout.spare[0, below(random, layout.spares[0])]
        moves.find_loop(layout, move, ZERO, closing)
        state.work += 3 + (loop.size[0] + loop.size[1]) // 2
        loop_r = r[closing]
        drop = 0j  # the second side's less the first's
        for side in range(2):
            for bus in loop.bus[side, : loop.size[side]]:
                edge = layout.edge[0, bus]
                current = loading.current[edge, 0]
                signed_r = (2 * side - 1) * r[edge]
                loop_r += r[edge]
                drop += complex(signed_r * current.real, signed_r * current.imag)

        # The least change, with Gumbel noise added to each, is such a draw. Staying as it is changes nothing.
        least = math.log(-math.log(uniform(random)))
        best_side = ZERO - 1
        best_cut = ZERO
        for side in range(2):
            for cut in range(loop.size[side]):
                edge = layout.edge[0, loop.bus[side, cut]]
                moved = loading.current[edge, 0]
                saved = 2 * (2 * side - 1) * (moved.real * drop.real + moved.imag * drop.imag)
                change = (loop_r * abs2(moved) - saved) / temperature
                if change < least + HOPELESS and not layout.is_held[0, edge]:
                    change += math.log(-math.log(uniform(random)))
                    if change < least:
                        least = change
                        best_side = side
                        best_cut = cut
        if best_side >= 0:
            moves.begin(move, closing, layout.edge[0, loop.bus[best_side, best_cut]])
            moves.shift(layout, loading, move, ZERO, best_side, best_cut, YES)
            moves.make(layout, loading, move)
