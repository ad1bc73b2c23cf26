"""Pricing one plan as it is changed, compiled: only the trees that a change touches are solved again."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.problems.expansion.edges import Edges
from expt.search.jit import ZERO, inlined, kernel

INVESTMENT, LOSSES, PENALTY = range(3)  # the columns of a score
TOLERANCE = 1e-10
MOST_SWEEPS = 60
MOST_UPGRADES = 40  # rounds of enlarging conductors to lift the lowest voltage


class Graph(NamedTuple):
    first_arc: Int[np.ndarray, " buses+1"]
    arcs: Int[np.ndarray, " arcs"]  # of the usable lines, by their near end


class Tree(NamedTuple):
    """The plan being changed."""

    closed: Bool[np.ndarray, " edges"]
    spare: Int[np.ndarray, " spare"]  # the usable edges that are open
    arc: Int[np.ndarray, " buses"]  # that feeds each bus
    station: Int[np.ndarray, " buses"]
    depth: Int[np.ndarray, " buses"]
    power: Float[np.ndarray, "buses 3"]  # P, Q and voltage squared at the heaviest level
    option: Int[np.ndarray, " edges"]
    pinned: Int[np.ndarray, " edges"]  # a conductor that overrides the rule, or -1
    supply: Int[np.ndarray, " stations"]
    score: Float[np.ndarray, "stations 3"]
    allowed: Int[np.ndarray, " stations"]  # one option taken as paid for; -1: none; -2: whichever suffices
    weights: Float[np.ndarray, " 2"]  # of penalties, and of losses in the choice of conductors


class Scratch(NamedTuple):
    """The trees being priced, node by node, parents first."""

    bus: Int[np.ndarray, " nodes"]
    arc: Int[np.ndarray, " nodes"]
    parent: Int[np.ndarray, " nodes"]
    option: Int[np.ndarray, " nodes"]
    branch: Float[np.ndarray, "nodes 6"]  # gain, r, x, g, b, and the g that is a loss in lines
    flow: Float[np.ndarray, "levels nodes 3"]
    loop: Int[np.ndarray, "2 nodes"]  # the buses on each side of a loop
    score: Float[np.ndarray, "2 3"]
    supply: Int[np.ndarray, " 2"]
    work: Int[np.ndarray, " 1"]  # so far, in the time that it takes to sweep one bus


@inlined
def parent_of(e: Edges, t: Tree, bus: int) -> int:
    return e.ends[t.arc[bus] >> 1, t.arc[bus] & 1]


@inlined
def _list(e: Edges, g: Graph, t: Tree, s: Scratch, station: int, top: int) -> int:
    """List the station's tree from node `top`, and return the node after its last."""
    edge = len(e.ends) - len(e.capacity) + station
    if not t.closed[edge]:
        return top
    s.bus[top], s.arc[top], s.parent[top] = e.ends[edge, 1], 2 * edge, -1
    node, end = top, top + 1
    while node < end:
        bus, own = s.bus[node], s.arc[node]
        line_g, b = e.edge_shunt[own ^ 1, 0], e.edge_shunt[own ^ 1, 1]
        for k in range(g.first_arc[bus], g.first_arc[bus + 1]):
            arc = g.arcs[k]
            if t.closed[arc >> 1] and arc != own ^ 1:
                s.bus[end], s.arc[end], s.parent[end] = e.ends[arc >> 1, 1 - (arc & 1)], arc, node
                line_g, b, end = line_g + e.edge_shunt[arc, 0], b + e.edge_shunt[arc, 1], end + 1
        s.branch[node, 0], s.branch[node, 1], s.branch[node, 2] = e.gain[own], 0.0, 0.0
        s.branch[node, 3], s.branch[node, 4] = line_g + e.shunt[bus, 0], b + e.shunt[bus, 1]
        s.branch[node, 5], s.option[node] = line_g + e.stub_g[bus], 0
        for level in range(len(e.factor)):
            s.flow[level, node, 2] = e.gain[2 * edge]
        node += 1
    return end


@inlined
def _sweep(e: Edges, s: Scratch, level: int, top: int, end: int) -> float:
    """As in the batched flow. Returns the largest change of a squared voltage, or -1 on a collapse."""
    flow, branch, change = s.flow[level], s.branch, 0.0
    s.work[0] += end - top
    for node in range(top, end):
        bus = s.bus[node]
        flow[node, 0] = e.factor[level] * e.load[bus, 0] - e.generation[bus, 0] + branch[node, 3] * flow[node, 2]
        flow[node, 1] = e.factor[level] * e.load[bus, 1] - e.generation[bus, 1] - branch[node, 4] * flow[node, 2]
    for node in range(end - 1, top, -1):
        p, q = flow[node, 0], flow[node, 1]
        current2 = (p * p + q * q) / flow[node, 2]
        flow[s.parent[node], 0] += p + branch[node, 1] * current2
        flow[s.parent[node], 1] += q + branch[node, 2] * current2
    for node in range(top + 1, end):
        p, q, r, x = flow[node, 0], flow[node, 1], branch[node, 1], branch[node, 2]
        half = 0.5 * branch[node, 0] * flow[s.parent[node], 2] - r * p - x * q
        root2 = half * half - (r * r + x * x) * (p * p + q * q)
        if not (root2 >= 0 and half > 0):
            return -1.0
        voltage2 = half + math.sqrt(root2)
        change, flow[node, 2] = max(change, abs(voltage2 - flow[node, 2])), voltage2
    return change


@inlined
def _current2(e: Edges, s: Scratch, level: int, node: int) -> float:
    return (
        (s.flow[level, node, 0] ** 2 + s.flow[level, node, 1] ** 2) / s.flow[level, node, 2] * e.referral[s.arc[node]]
    )


@inlined
def _fit(e: Edges, s: Scratch, node: int, option: int) -> None:
    arc = s.arc[node]
    s.option[node] = option
    s.branch[node, 1], s.branch[node, 2] = (
        e.r[arc >> 1, option] * e.referral[arc],
        e.x[arc >> 1, option] * e.referral[arc],
    )


@inlined
def _size(e: Edges, t: Tree, s: Scratch, top: int, end: int) -> bool:
    """The conductor rule of the population's price. Returns whether it changed anything."""
    changed = False
    for node in range(top, end):
        edge = s.arc[node] >> 1
        choice = e.last_option[edge]
        if t.pinned[edge] >= 0:
            choice = t.pinned[edge]
        elif choice > s.option[node]:
            peak2, weight, least = 0.0, 0.0, math.inf
            for level in range(len(e.factor)):
                if e.sizing_weight[level] >= 0:
                    current2 = _current2(e, s, level, node)
                    peak2, weight = max(peak2, current2), weight + t.weights[1] * e.sizing_weight[level] * current2
            for option in range(s.option[node], e.last_option[edge] + 1):
                cost = e.build[edge, option] + e.r[edge, option] * weight
                if peak2 <= e.most_current2[edge, option] and cost < least:
                    choice, least = option, cost
        changed |= choice != s.option[node]
        _fit(e, s, node, choice)
    return changed


@inlined
def _lift(e: Edges, t: Tree, s: Scratch, level: int, top: int, end: int) -> bool:
    """If the lowest voltage is too low, enlarge the conductors above it that lift it most for their price."""
    flow, worst, changed = s.flow[level], top, False
    for node in range(top, end):
        worst = node if flow[node, 2] < flow[worst, 2] else worst
    short = e.band[0] ** 2 - flow[worst, 2]
    while short > 0:
        node, best, choice, best_rate, best_lift = worst, -1, 0, 0.0, 0.0
        while node > top:
            edge, now = s.arc[node] >> 1, s.option[node]
            for option in range(now + 1, e.last_option[edge] + 1 if t.pinned[edge] < 0 else 0):
                saved_r, saved_x = e.r[edge, now] - e.r[edge, option], e.x[edge, now] - e.x[edge, option]
                lift = 2 * (saved_r * flow[node, 0] + saved_x * flow[node, 1])
                rate = min(lift, short) / max(e.build[edge, option] - e.build[edge, now], 1e-9)
                if rate > best_rate:
                    best, choice, best_rate, best_lift = node, option, rate, lift
            node = s.parent[node]
        if best < 0:
            break
        _fit(e, s, best, choice)
        short, changed = short - best_lift, True
    return changed


@inlined
def _solve(e: Edges, t: Tree, s: Scratch, top: int, end: int) -> bool:
    """Choose the conductors and solve every level. False on a collapse."""
    for level in range(len(e.factor)):
        _sweep(e, s, level, top, end)
    _size(e, t, s, top, end)
    heaviest, upgrades = int(np.argmax(e.factor)), 0
    for level in range(len(e.factor)):
        level = (level + heaviest) % len(e.factor)
        sweeps = 0
        while True:
            change, sweeps = _sweep(e, s, level, top, end), sweeps + 1
            if change < 0 or sweeps > MOST_SWEEPS:
                return False
            sizing = e.r.shape[1] > 1 and e.sizing_weight[level] >= 0 and change < 1e-4
            if sizing and (_size(e, t, s, top, end) or (upgrades < MOST_UPGRADES and _lift(e, t, s, level, top, end))):
                upgrades, sweeps = upgrades + 1, 0
            elif change < TOLERANCE:
                break
    return True


@inlined
def supply_for(e: Edges, t: Tree, station: int, mva: float) -> tuple[int, float, float]:
    """The station's option for this load, its price, and the MVA beyond it."""
    choice: Any = t.allowed[station]
    if choice == -1:
        return 0, 0.0, mva
    if choice < 0:
        choice = np.argmax(e.capacity[station])
        for option in range(e.capacity.shape[1] - 1, -1, -1):
            choice = option if mva <= e.capacity[station, option] else choice
    usd = e.supply_usd[station, choice] if t.allowed[station] < 0 else 0.0
    return choice, usd, max(mva - e.capacity[station, choice], 0.0)


@inlined
def _price(e: Edges, g: Graph, t: Tree, s: Scratch, station: int, top: int, slot: int) -> int:
    """Price one station's tree into `slot`, and return the node after its last."""
    end = _list(e, g, t, s, station, top)
    investment, losses, penalty, mva, s.supply[slot] = 0.0, 0.0, 0.0, 0.0, -1
    if end - top > (1 if e.idle_is_free[station] else 0):
        solved = _solve(e, t, s, top, end)
        if not solved:  # ranked by its losses at full voltage, which leads back to trees that have a solution
            for node in range(top, end):
                s.branch[node, 1], s.branch[node, 2] = 0.0, 0.0
            for level in range(len(e.factor)):
                for _ in range(2):
                    _sweep(e, s, level, top, end)
        for node in range(top, end):
            edge, option, peak2 = s.arc[node] >> 1, s.option[node], 0.0
            for level in range(len(e.factor)):
                current2, voltage2 = _current2(e, s, level, node), s.flow[level, node, 2]
                losses += e.cost_per_pu[level] * (e.r[edge, option] * current2 + s.branch[node, 5] * voltage2)
                peak2 = max(peak2, current2)
                if not e.band[0] ** 2 <= voltage2 <= e.band[1] ** 2:
                    penalty += e.penalty[2] * max(e.band[0] - math.sqrt(voltage2), math.sqrt(voltage2) - e.band[1])
            investment += e.build[edge, option]
            if peak2 > e.most_current2[edge, option]:
                penalty += e.penalty[0] * e.ampere[edge] * (math.sqrt(peak2) - math.sqrt(e.most_current2[edge, option]))
            if not solved:
                penalty += e.penalty[4] * ((node == top) + math.hypot(e.r[edge, option], e.x[edge, option]) * peak2)
        for level in range(len(e.factor)):
            mva = max(mva, math.hypot(s.flow[level, top, 0], s.flow[level, top, 1]))
        s.supply[slot], usd, beyond = supply_for(e, t, station, mva)
        investment, penalty = investment + usd, penalty + e.penalty[1] * beyond
    s.score[slot, INVESTMENT], s.score[slot, LOSSES], s.score[slot, PENALTY] = investment, losses, penalty
    return end


@inlined
def _keep(e: Edges, t: Tree, s: Scratch, station: int, top: int, end: int, slot: int) -> None:
    heaviest = np.argmax(e.factor)
    for node in range(top, end):
        bus = s.bus[node]
        t.arc[bus], t.station[bus], t.option[s.arc[node] >> 1] = s.arc[node], station, s.option[node]
        t.depth[bus] = 1 if node == top else t.depth[s.bus[s.parent[node]]] + 1
        for k in range(3):
            t.power[bus, k] = s.flow[heaviest, node, k]
    t.supply[station] = s.supply[slot]
    for k in range(3):
        t.score[station, k] = s.score[slot, k]


@kernel
def totals(e: Edges, t: Tree) -> tuple[float, float, float]:
    """Investment, losses and penalty, the budget's included."""
    investment, losses, penalty = 0.0, 0.0, 0.0
    for station in range(len(t.score)):
        paid = e.supply_usd[station, t.allowed[station]] if t.allowed[station] >= 0 else 0.0
        investment += t.score[station, INVESTMENT] + paid
        losses, penalty = losses + t.score[station, LOSSES], penalty + t.score[station, PENALTY]
    return investment, losses, penalty + e.penalty[3] * max(investment - e.budget[0], 0.0)


@inlined
def _objective(e: Edges, t: Tree) -> float:
    investment, losses, penalty = totals(e, t)
    return investment + losses + t.weights[0] * penalty


@kernel
def refresh(e: Edges, g: Graph, t: Tree, s: Scratch) -> None:
    """Price the whole plan, from its closed edges."""
    for station in range(len(t.score)):
        _keep(e, t, s, station, ZERO, _price(e, g, t, s, station, ZERO, ZERO), ZERO)


@kernel
def settle(e: Edges, g: Graph, t: Tree, s: Scratch, first: int, second: int, allowance: float) -> bool:
    """Price two stations' trees after a change, and keep it if it costs less than `allowance` more."""
    before = _objective(e, t)
    middle = _price(e, g, t, s, first, ZERO, ZERO)
    end = _price(e, g, t, s, second, middle, ZERO + 1) if second != first else middle
    count = 1 + (second != first)
    for turn in range(2):  # the scores are exchanged to be summed, and then back
        for slot in range(count):
            for k in range(3):
                station = second if slot else first
                t.score[station, k], s.score[slot, k] = s.score[slot, k], t.score[station, k]
        if turn == 0:
            kept = _objective(e, t) - before < allowance
    if kept:
        _keep(e, t, s, first, ZERO, middle, ZERO)
        if second != first:
            _keep(e, t, s, second, middle, end, ZERO + 1)
    return kept
