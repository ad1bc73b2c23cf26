"""The true price of a plan as it is changed. Only the trees that a change touches are solved again."""

import math

from expt.problems.expansion.edges import Edges
from expt.problems.expansion.model import UNUSED
from expt.search import radial
from expt.search.expansion.layout import BY_RULE, Layout, Scores, Trial
from expt.search.expansion.rule_kernels import best_conductor, best_supply, voltage2_lift
from expt.search.jit import ZERO, inlined, kernel

TOLERANCE = 1e-10  # of a squared voltage: well within the slack that limits are given
SIZING_TOLERANCE = 1e-4  # enough to choose conductors by, which are checked again at the end
MOST_LIFTS = 40  # rounds of enlarging conductors for the voltage, each of which costs a power flow


@inlined
def _list_nodes(edges: Edges, layout: Layout, trial: Trial, station: int, top: int) -> int:
    """List a station's tree from node `top`, and return the node after its last."""
    source, tree, flows = edges.lines + station, trial.tree, trial.flows
    if not layout.closed[source]:
        return top
    trial.bus[top], trial.arc[top] = edges.ends[source, 1], 2 * source
    node, end = top, top + 1
    while node < end:
        bus, back = trial.bus[node], trial.arc[node] ^ 1
        shunt = edges.edge_shunt[back]
        for place in range(trial.first_arc[bus], trial.first_arc[bus + 1]):
            arc = trial.arcs[place]
            if layout.closed[arc // 2] and arc != back:
                trial.bus[end], trial.arc[end], tree.parent[end] = edges.ends[arc // 2, 1 - arc % 2], arc, node
                shunt, end = shunt + edges.edge_shunt[arc], end + 1
        trial.line_g[node], trial.option[node] = shunt.real + edges.stub_g[bus], 0
        shunt += edges.shunt[bus]
        tree.gain[node], tree.g[node], tree.b[node] = edges.gain[trial.arc[node]], shunt.real, shunt.imag
        for level in range(len(edges.factor)):
            load = edges.factor[level] * edges.load[bus] - edges.generation[bus]
            flows.load_p[level, node], flows.load_q[level, node] = load.real, load.imag
            flows.voltage2[level, node] = edges.gain[2 * source]
        node += 1
    return end


@inlined
def _line_current2(edges: Edges, trial: Trial, level: int, node: int) -> float:
    """On the side of any transformer that the line's impedance and rating are given for."""
    return radial.current2(radial.in_case(trial.flows, level), node) * edges.referral[trial.arc[node]]


@inlined
def _fit(edges: Edges, trial: Trial, node: int, option: int) -> None:
    edge, referral = trial.arc[node] // 2, edges.referral[trial.arc[node]]
    trial.option[node] = option
    trial.tree.r[node], trial.tree.x[node] = edges.r[edge, option] * referral, edges.x[edge, option] * referral


@inlined
def _size_conductors(edges: Edges, layout: Layout, trial: Trial, top: int, end: int) -> bool:
    """Give each line the best conductor for its current, but never a smaller one. Returns whether any changed."""
    changed = False
    for node in range(top, end):
        edge, option = trial.arc[node] // 2, trial.option[node]
        if layout.pinned[edge] != BY_RULE:
            option = layout.pinned[edge]
        elif option < edges.last_option[edge]:
            peak2, per_r = 0.0, 0.0
            for level in range(len(edges.factor)):
                if edges.sizes[level]:
                    current2 = _line_current2(edges, trial, level, node)
                    peak2, per_r = max(peak2, current2), per_r + edges.sizing_cost_per_pu[level] * current2
            option, _ = best_conductor(edges, edge, option, peak2, layout.loss_weight * per_r, 0.0)
        changed |= option != trial.option[node]
        _fit(edges, trial, node, option)
    return changed


@inlined
def _lift_voltage(edges: Edges, layout: Layout, trial: Trial, flow: radial.Flow, top: int, end: int) -> bool:
    """If the lowest voltage is too low, enlarge the conductors above it that lift it most for their price."""
    lowest, changed = top, False
    for node in range(top, end):
        lowest = node if flow.voltage2[node] < flow.voltage2[lowest] else lowest
    short = edges.min_voltage**2 - flow.voltage2[lowest]
    while short > 0:
        node, best_node, best_option, best_rate, best_lift = lowest, top, ZERO, 0.0, 0.0
        while node != top:
            edge, now = trial.arc[node] // 2, trial.option[node]
            for option in range(now + 1, edges.last_option[edge] + 1 if layout.pinned[edge] == BY_RULE else 0):
                lift = voltage2_lift(edges, edge, now, option, complex(flow.p[node], flow.q[node]))
                rate = min(lift, short) / max(edges.build_usd[edge, option] - edges.build_usd[edge, now], 1e-9)
                if rate > best_rate:
                    best_node, best_option, best_rate, best_lift = node, option, rate, lift
            node = trial.tree.parent[node]
        if best_node == top:
            break
        _fit(edges, trial, best_node, best_option)
        short, changed = short - best_lift, True
    return changed


@inlined
def _solve_lossless(edges: Edges, layout: Layout, trial: Trial, top: int, end: int) -> None:
    for node in range(top, end):
        trial.tree.r[node], trial.tree.x[node] = 0.0, 0.0
    for level in range(len(edges.factor)):
        _, sweeps = radial.solve(trial.tree, radial.in_case(trial.flows, level), top, end, TOLERANCE)
        layout.work[0] += sweeps * (end - top)


@inlined
def _solve(edges: Edges, layout: Layout, trial: Trial, top: int, end: int) -> bool:
    """Choose the conductors and solve every level, from the heaviest. False on a collapse."""
    _solve_lossless(edges, layout, trial, top, end)
    _size_conductors(edges, layout, trial, top, end)
    lifts = 0
    for step in range(len(edges.factor)):
        level = (edges.heaviest + step) % len(edges.factor)
        flow, sizing = radial.in_case(trial.flows, level), edges.r.shape[1] > 1 and edges.sizes[level]
        tolerance = SIZING_TOLERANCE if sizing else TOLERANCE
        while True:
            solved, sweeps = radial.solve(trial.tree, flow, top, end, tolerance)
            layout.work[0] += sweeps * (end - top)
            if not solved:
                return False
            if sizing and (
                _size_conductors(edges, layout, trial, top, end)
                or (lifts < MOST_LIFTS and _lift_voltage(edges, layout, trial, flow, top, end))
            ):
                lifts, tolerance = lifts + 1, SIZING_TOLERANCE
            elif tolerance == TOLERANCE:
                break
            else:
                tolerance = TOLERANCE
    return True


@inlined
def _in_use(edges: Edges, station: int, nodes: int) -> bool:
    return nodes > (1 if edges.idle_is_free[station] else 0)


@inlined
def _price(edges: Edges, layout: Layout, trial: Trial, station: int, top: int, end: int, solved: bool) -> None:
    """Put the price of one station's tree in `trial.scores`."""
    allowed, rates, flows, scores = layout.allowed[station], edges.penalties, trial.flows, trial.scores
    investment = edges.supply_usd[station, allowed] if allowed >= 0 else 0.0
    losses, penalty, mva, scores.supply[station] = 0.0, 0.0, 0.0, UNUSED
    if _in_use(edges, station, end - top):
        penalty += 0.0 if solved else rates.collapse
        for node in range(top, end):
            edge, option, peak2 = trial.arc[node] // 2, trial.option[node], 0.0
            r, most2 = edges.r[edge, option], edges.most_current2[edge, option]
            for level in range(len(edges.factor)):
                current2, voltage2 = _line_current2(edges, trial, level, node), flows.voltage2[level, node]
                losses += edges.cost_per_pu[level] * (
                    edges.has_loss[edge] * r * current2 + trial.line_g[node] * voltage2
                )
                peak2 = max(peak2, current2)
                if not edges.min_voltage**2 <= voltage2 <= edges.max_voltage**2 and edges.has_band[trial.bus[node]]:
                    voltage = math.sqrt(voltage2)
                    penalty += rates.per_pu * max(edges.min_voltage - voltage, voltage - edges.max_voltage)
            investment += edges.build_usd[edge, option]
            if peak2 > most2:
                penalty += rates.per_a * edges.ampere[edge] * (math.sqrt(peak2) - math.sqrt(most2))
            if not solved:
                penalty += rates.collapse * math.hypot(r, edges.x[edge, option]) * peak2
        for level in range(len(edges.factor)):
            mva = max(mva, math.hypot(flows.p[level, top], flows.q[level, top]))
        scores.supply[station], usd, beyond_mva = best_supply(edges, allowed, station, mva)
        investment, penalty = investment + usd, penalty + rates.per_mva * beyond_mva
    scores.investment[station], scores.losses[station], scores.penalty[station] = investment, losses, penalty


@inlined
def _copy_scores(source: Scores, target: Scores) -> None:
    for station in range(len(source.supply)):
        target.investment[station], target.losses[station] = source.investment[station], source.losses[station]
        target.penalty[station], target.supply[station] = source.penalty[station], source.supply[station]


@inlined
def _keep(edges: Edges, layout: Layout, trial: Trial, end: int) -> None:
    flow, root = radial.in_case(trial.flows, edges.heaviest), len(layout.parent) - 1
    for node in range(end):
        bus, edge = trial.bus[node], trial.arc[node] // 2
        parent = edges.ends[edge, trial.arc[node] % 2]
        layout.parent[bus], layout.edge[bus], layout.option[edge] = parent, edge, trial.option[node]
        layout.station[bus] = edge - edges.lines if parent == root else layout.station[parent]
        layout.power[bus], layout.voltage2[bus] = complex(flow.p[node], flow.q[node]), flow.voltage2[node]
    _copy_scores(trial.scores, layout.scores)


@kernel
def totals(scores: Scores, budget_usd: float, penalty_per_usd: float) -> tuple[float, float]:
    """The cost and the penalty of a whole plan."""
    investment, losses, penalty = 0.0, 0.0, 0.0
    for station in range(len(scores.supply)):
        investment += scores.investment[station]
        losses, penalty = losses + scores.losses[station], penalty + scores.penalty[station]
    return investment + losses, penalty + penalty_per_usd * max(investment - budget_usd, 0.0)


@kernel
def settle(edges: Edges, layout: Layout, trial: Trial, count: int, allowance: float) -> bool:
    """Price the first `count` of `trial.stations` after a change, and keep it if it adds less than `allowance`."""
    _copy_scores(layout.scores, trial.scores)
    end = ZERO
    for station in trial.stations[:count]:
        top, end = end, _list_nodes(edges, layout, trial, station, end)
        solved = not _in_use(edges, station, end - top) or _solve(edges, layout, trial, top, end)
        if not solved:  # ranked by its losses at full voltage, which leads back to trees that have a solution
            _solve_lossless(edges, layout, trial, top, end)
        _price(edges, layout, trial, station, top, end, solved)
    cost, penalty = totals(trial.scores, edges.budget_usd, edges.penalties.per_usd)
    old_cost, old_penalty = totals(layout.scores, edges.budget_usd, edges.penalties.per_usd)
    kept = allowance == math.inf or cost - old_cost + layout.penalty_weight * (penalty - old_penalty) < allowance
    if kept:
        _keep(edges, layout, trial, end)
    return kept
