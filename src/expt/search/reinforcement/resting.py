"""Works that let an on-load tap rest a step lower.

When its bus falls below the dead band, a tap steps up, and lifts every feeder by a whole step. Where they are near
their upper limit, that can double the works. Cables lose less and charge more, which lifts the bus a little, so a few
more of them may keep the tap down. The dynamic programme holds the powers and cannot see that.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.powerflow.model import Tree, below_dead_band2, resting_lower
from expt.search.reinforcement.planner import ANY_PRICE, Planner, Solved

REACH = (0.1, 0.3)  # of a step: how far below its dead band a tap is tried
USUAL_LIFT = 0.03  # of a step
AT_THE_EDGE = 2e-4  # pu²: a tap whose bus is so near the lower end of its dead band is kept there by the works
CREDITS = (0.6, 0.8, 0.9, 1.0)  # shares of the price of a lift, which are tried in turn
LEAST_SHARE = 0.01  # of its price, that a choice costs with its credit
MAX_ROUNDS = 4
MAX_EDGES = 24  # of those that give most lift for their price, and of the cheapest: among them it is bought
PARTS = 400  # into which the lift is cut, for the knapsack
SPARE = 1.002  # of the lift: its sum over the works is true only to first order


class Offers(NamedTuple):
    """Choices that are stronger than a plan's."""

    choice: Int[np.ndarray, " offers"]
    price: Float[np.ndarray, " offers"]  # above the plan's
    lift2: Float[np.ndarray, "cases offers"]  # of the squared voltage at a node


def upstream_impedance(planner: Planner, nodes: Tree, node: int) -> Complex[np.ndarray, " cases"]:
    """From the root to a node, in the plan that was last solved."""
    model = planner.model
    found = np.zeros(len(model.drawn), complex)
    while node:
        arc = 2 * planner.plan.row[:, node] + nodes.arc[node] % 2
        found += model.r[arc] + 1j * model.x[arc]
        node = nodes.parent[node]
    return found


def beyond(nodes: Tree, node: int) -> Bool[np.ndarray, " nodes"]:
    """The nodes that this one feeds."""
    found = [False] * len(nodes.bus)
    for other, parent in enumerate(nodes.parent.tolist()):
        found[other] = other > node and (parent == node or found[parent])
    return np.array(found)


def offers(planner: Planner, now: Solved, nodes: Tree, node: int) -> Offers:
    """Those on the lines beyond a node, in the plan that was last solved."""
    model = planner.model
    choices = planner.choices
    node_of_edge = np.zeros(len(now.choice), int)
    node_of_edge[now.fed] = np.arange(1, len(nodes.bus))
    at = node_of_edge[choices.edge]
    present = now.choice[choices.edge]
    price = planner.space.price - choices.price[present]
    is_stronger = (model.max_current2[:, :-1] >= model.max_current2[:, present]).all(axis=0)
    choice = np.flatnonzero(beyond(nodes, node)[at] & choices.is_line[choices.edge] & is_stronger & (price > 0))
    choice = choice[np.isfinite(price[choice])]
    at = at[choice]
    new = 2 * choice + nodes.arc[at] % 2
    old = 2 * present[choice] + nodes.arc[at] % 2

    flows = planner.plan.flows
    voltage2 = flows.voltage2[:, at]
    current2 = (flows.p[:, at] ** 2 + flows.q[:, at] ** 2) / voltage2
    drawn = (model.r[new] - model.r[old] + 1j * (model.x[new] - model.x[old])) * current2
    if model.has_shunts:
        drawn += (model.near_shunt[new] + model.far_shunt[new]).conj() * voltage2
        drawn -= (model.near_shunt[old] + model.far_shunt[old]).conj() * voltage2
    lift2 = -2 * (upstream_impedance(planner, nodes, node).conj()[:, None] * drawn).real
    return Offers(choice, price[choice], lift2)


def cheapest_cover(
    edge: Int[np.ndarray, " offers"], price: Float[np.ndarray, " offers"], share: Float[np.ndarray, " offers"]
) -> list[int] | None:
    """The cheapest offers, one for an edge at most, whose shares make a whole. None if all are too few."""
    parts = np.minimum(np.floor(share * PARTS), PARTS).astype(int)
    useful = np.flatnonzero(parts > 0)
    by_worth = useful[np.argsort(price[useful] / parts[useful], kind="stable")]
    cheapest = useful[np.argsort(price[useful], kind="stable")]
    edges = {*list(dict.fromkeys(edge[by_worth].tolist()))[:MAX_EDGES], *edge[cheapest[:MAX_EDGES]].tolist()}
    least = np.append(0.0, np.full(PARTS, np.inf))  # the price of at least so many parts
    steps = []
    for own in sorted(edges):
        own_offers = useful[edge[useful] == own]
        rest = np.maximum(np.arange(PARTS + 1) - parts[own_offers, None], 0)
        prices = np.vstack([least, least[rest] + price[own_offers, None]])
        steps.append((own_offers, prices.argmin(axis=0)))
        least = prices.min(axis=0)
    if least[PARTS] == np.inf:
        return None
    taken = []
    left = PARTS
    for own_offers, best in reversed(steps):
        if best[left]:
            taken.append(int(own_offers[best[left] - 1]))
            left = max(left - parts[taken[-1]], 0)
    return taken


def lift_price(planner: Planner, now: Solved, nodes: Tree, node: int, case: int) -> float | None:
    """Of 1 pu² at that node, when a usual amount is bought. None if so much is not on offer."""
    wanted2 = USUAL_LIFT * 2 * planner.model.tap_step[now.choice[now.fed[node - 1]]]
    found = offers(planner, now, nodes, node)
    taken = cheapest_cover(planner.choices.edge[found.choice], found.price, found.lift2[case] / wanted2)
    return None if taken is None else float(found.price[taken].sum() / wanted2)


def shortfall2(planner: Planner, now: Solved, nodes: Tree, node: int) -> Float[np.ndarray, " cases"]:
    """How far the bus of that node's tap is below its dead band, in the plan that was last solved."""
    model = planner.choices.model
    choice = now.choice[now.fed[node - 1]]
    held2 = planner.plan.flows.voltage2[:, nodes.node_of[model.regulated_bus[choice]]]
    return below_dead_band2(model, choice, now.row[:, node - 1], held2)


def _on_load_nodes(planner: Planner, plan: Solved) -> list[int]:
    return (1 + np.flatnonzero(planner.choices.is_on_load[plan.choice[plan.fed]])).tolist()


def _lifted(planner: Planner, now: Solved, nodes: Tree, reach: float) -> Solved | None:
    """The plan that was last solved, with the works that keep its taps down. None if there are no such works."""
    lower = resting_lower(planner.model, reach)
    failing = (planner.plan.over[:, 1 : len(nodes.bus)] > 0).any(axis=1)
    choice = now.choice
    for _ in range(MAX_ROUNDS):
        with planner.working_on(lower):
            low = planner.solve(now.closed, nodes, choice)
        choice = choice.copy()
        for node in _on_load_nodes(planner, low):
            short2 = shortfall2(planner, low, nodes, node)
            cases = failing & (short2 > 0)
            if cases.any():
                found = offers(planner, low, nodes, node)
                share = (found.lift2[cases] / (SPARE * short2[cases, None])).min(axis=0)
                taken = cheapest_cover(planner.choices.edge[found.choice], found.price, share)
                planner.work += PARTS * MAX_EDGES // 4
                if taken is None:
                    return None
                choice[planner.choices.edge[found.choice[taken]]] = found.choice[taken]
        if (choice == low.choice).all():
            break
    return None if (choice == now.choice).all() else planner.solve(now.closed, nodes, choice)


def optimistic(
    planner: Planner, start: Solved, nodes: Tree, labels: int, reach: float, worth: float = math.inf
) -> Solved:
    """The best plan if the taps could rest so far below their dead bands."""
    with planner.working_on(resting_lower(planner.model, reach)):
        return planner.improved(
            planner.solve(start.closed, nodes, start.choice), nodes, labels, worth=min(worth, ANY_PRICE)
        )


def with_taps_kept_down(planner: Planner, best: Solved, labels: int, worth: float = math.inf) -> Solved:
    """This plan, or a better one for the same switch positions. None above `worth` is looked for."""
    if not planner.choices.is_on_load.any():
        return best
    nodes = planner.choices.tree(best.closed)
    seen = set()
    for reach in REACH:
        low = optimistic(planner, best, nodes, labels, reach, worth)
        choice = low.choice
        if low.excess or low.price >= worth or not low.beats(best):
            continue
        for _ in range(MAX_ROUNDS):
            if choice.tobytes() in seen or planner.clock.due():
                break
            seen.add(choice.tobytes())
            now = planner.solve(best.closed, nodes, choice)
            lifted = _lifted(planner, now, nodes, reach) if now.excess else now
            if lifted is None:
                break
            if lifted.beats(best):
                best = lifted
            choice = planner.choose(lifted, nodes, labels)[1]
    return best


def with_lift_credited(planner: Planner, best: Solved, labels: int) -> Solved:
    """This plan, or one whose cables serve both their feeder and the taps: each is priced less its lift."""
    nodes = planner.choices.tree(best.closed)
    for share in CREDITS:
        now = planner.solve(best.closed, nodes, best.choice)
        price = planner.space.price.copy()
        for node in _on_load_nodes(planner, now):
            short2 = shortfall2(planner, now, nodes, node)
            rate = lift_price(planner, now, nodes, node, int(short2.argmax())) if short2.max() > -AT_THE_EDGE else None
            if rate:
                found = offers(planner, now._replace(choice=planner.as_it_is), nodes, node)
                credit = share * rate * found.lift2[short2.argmax()]
                price[found.choice] = np.maximum(price[found.choice] - credit, LEAST_SHARE * price[found.choice])
        if (price == planner.space.price).all() or planner.clock.due():
            break
        with planner.at_prices(price):
            choice = planner.choose(now, nodes, labels)[1]
        now = planner.solve(best.closed, nodes, choice)
        lifted = _lifted(planner, now, nodes, REACH[0]) if now.excess else now
        if lifted and lifted.beats(best):
            best = lifted
    return best
