"""Cables that relieve what lies before them, since they lose less and charge more than the lines beside them.

That may spare a transformer which is a little overloaded. It may also let an on-load tap rest a step lower: when its
bus falls below the dead band, a tap steps up and lifts every feeder, which near their upper limit can double the works.
The dynamic programme holds the powers and sees neither. So it plans with the limit eased, and a knapsack buys the rest.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.powerflow.model import RadialModel, Tree, below_dead_band2, overloadable, resting_lower, with_dead_bands_of
from expt.search.reinforcement.planner import ANY_PRICE, Planner, Solved

REACH = (0.1, 0.3)  # of a step: how far below its dead band a tap is tried
OVERLOADS = (0.03, 0.1)  # likewise, shares above a rating
GAINS = (1.0, 1.1, 1.25, 1.5)  # a cable also lifts the voltage, and so saves more than its own loss
NEAR_RATING = 0.9  # of the square of a current: with less, an edge's violation is not its overload
USUAL_LIFT = 0.03  # of a step
AT_THE_EDGE = 2e-4  # pu²: a tap whose bus is so near the lower end of its dead band is kept there by the works
CREDITS = (0.6, 0.8, 0.9, 1.0)  # shares of the price of a lift, which are tried in turn
LEAST_SHARE = 0.01  # of its price, that a choice costs with its credit
LEAST_PRICE = 1e-3  # of works: a tap that is moved costs less
TRIMMED = 1.03  # a plan up to this share of the price to beat is tried with less
MAX_ROUNDS = 4
MAX_EDGES = 24  # of those that give most lift for their price, and of the cheapest: among them it is bought
PARTS = 400  # into which the lift is cut, for the knapsack
SPARE = 1.002  # of what is bought: its sum over the works is true only to first order


class Offers(NamedTuple):
    """Choices that are stronger than a plan's."""

    choice: Int[np.ndarray, " offers"]
    price: Float[np.ndarray, " offers"]  # above the plan's
    saved: Complex[np.ndarray, "cases offers"]  # of the power that reaches a node
    lift2: Float[np.ndarray, "cases offers"]  # of its squared voltage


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
    return Offers(choice, price[choice], -drawn, lift2)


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


def overload(planner: Planner, now: Solved, node: int) -> Float[np.ndarray, " cases"]:
    """The share of its power that the edge to a node must lose, in the plan that was last solved."""
    flows = planner.plan.flows
    voltage2 = flows.voltage2[:, node]
    current2 = (flows.p[:, node] ** 2 + flows.q[:, node] ** 2) / voltage2
    is_full = current2 > NEAR_RATING * planner.model.max_current2[:, now.choice[now.fed[node - 1]]]
    return is_full * (1 - (1 + np.maximum(planner.plan.short[:, node], 0) / voltage2) ** -0.5)


def unloading(planner: Planner, now: Solved, nodes: Tree, node: int, gain: float = 1.0) -> Offers | None:
    """The cheapest offers that end the overload of the edge to a node, if each gives `gain` times what it seems to."""
    power = planner.plan.flows.p[:, node] + 1j * planner.plan.flows.q[:, node]
    share = overload(planner, now, node)
    cases = share > 0
    found = offers(planner, now, nodes, node)
    less = (found.saved[cases] / power[cases, None]).real
    return _bought(planner, found, (gain * less / share[cases, None]).min(axis=0))


def _bought(planner: Planner, found: Offers, share: Float[np.ndarray, " offers"]) -> Offers | None:
    planner.work += PARTS * MAX_EDGES // 4
    taken = cheapest_cover(planner.choices.edge[found.choice], found.price, share / SPARE)
    return None if taken is None else Offers._make(each[..., taken] for each in found)


def shortfall2(planner: Planner, now: Solved, nodes: Tree, node: int) -> Float[np.ndarray, " cases"]:
    """How far the bus of that node's tap is below its dead band, in the plan that was last solved."""
    model = planner.choices.model
    choice = now.choice[now.fed[node - 1]]
    held2 = planner.plan.flows.voltage2[:, nodes.node_of[model.regulated_bus[choice]]]
    return below_dead_band2(model, choice, now.row[:, node - 1], held2)


def _on_load_nodes(planner: Planner, plan: Solved) -> list[int]:
    return (1 + np.flatnonzero(planner.choices.is_on_load[plan.choice[plan.fed]])).tolist()


def _hard_edges(planner: Planner) -> Bool[np.ndarray, " edges"]:
    """Those whose rating is dear to raise, or cannot be: all but the lines on which a cable is offered."""
    return ~planner.choices.is_line | (np.add.reduceat(planner.price < np.inf, planner.as_it_is) == 1)


def _next_purchases(
    planner: Planner, low: Solved, nodes: Tree, failing: Bool[np.ndarray, " cases"], gain: float
) -> Iterator[Offers | None]:
    """What each tap and each overloaded edge needs, in the plan that was last solved."""
    for node in _on_load_nodes(planner, low):
        short2 = shortfall2(planner, low, nodes, node)
        if (cases := failing & (short2 > 0)).any():
            found = offers(planner, low, nodes, node)
            yield _bought(planner, found, (found.lift2[cases] / short2[cases, None]).min(axis=0))
    is_short = (planner.plan.short[:, 1 : len(nodes.bus)] > 0).any(axis=0)
    for node in (1 + np.flatnonzero(is_short & _hard_edges(planner)[low.fed])).tolist():
        if overload(planner, low, node).any():
            yield unloading(planner, low, nodes, node, gain)


def _relieved(planner: Planner, now: Solved, nodes: Tree, gain: float = 1.0) -> Solved | None:
    """The plan that was last solved, with cables that keep its taps down and its ratings. None if there are none."""
    lower = resting_lower(planner.model, REACH[-1])
    failing = planner.plan.over[:, 1 : len(nodes.bus)].max(axis=1, initial=0) > 0
    choice = now.choice
    for _ in range(MAX_ROUNDS):
        with planner.working_on(lower):
            low = planner.solve(now.closed, nodes, choice)
        choice = choice.copy()
        for bought in _next_purchases(planner, low, nodes, failing, gain):
            if bought is None:
                return None
            choice[planner.choices.edge[bought.choice]] = bought.choice
        if (choice == low.choice).all():
            break
    return None if (choice == now.choice).all() else planner.solve(now.closed, nodes, choice)


def _trimmed(planner: Planner, best: Solved, nodes: Tree) -> Solved:
    """The plan less what its own power flow shows that it can spare, on one line after another from the dearest."""
    first = planner.model.first_option
    worked = best.fed[planner.choices.is_line[best.fed] & (planner.price[best.choice[best.fed]] > 0)]
    for edge in worked[np.argsort(-planner.price[best.choice[worked]], kind="stable")][:MAX_EDGES].tolist():
        own = np.arange(first[edge], first[edge + 1])
        cheaper = own[planner.price[own] < planner.price[best.choice[edge]]]
        for other in cheaper[np.argsort(planner.price[cheaper], kind="stable")]:
            choice = best.choice.copy()
            choice[edge] = other
            trial = planner.solve(best.closed, nodes, choice)
            if not trial.excess:
                best = trial
                break
    return best


def optimistic(planner: Planner, start: Solved, nodes: Tree, labels: int, eased: RadialModel, worth: float) -> Solved:
    """The best plan on a model with some limits eased."""
    with planner.working_on(eased):
        now = planner.solve(start.closed, nodes, start.choice)
        return planner.improved(now, nodes, labels, worth=min(worth, ANY_PRICE))


def _easings(planner: Planner, best: Solved) -> Iterator[tuple[RadialModel, float]]:
    """The models to plan on, each with the gain by which to buy."""
    choices = planner.choices
    if choices.is_on_load.any():
        yield from ((resting_lower(planner.model, reach), 1.0) for reach in REACH)
    is_hard = _hard_edges(planner)
    if best.excess or (choices.price[best.choice[best.fed]][is_hard[best.fed]] > LEAST_PRICE).any():
        options = np.flatnonzero(is_hard[choices.edge])
        for share in OVERLOADS:
            eased = overloadable(planner.model, options, share)
            yield from ((eased, gain) for gain in GAINS)


def with_relief(planner: Planner, best: Solved, labels: int, worth: float = math.inf) -> Solved:
    """This plan, or a better one for the same switch positions. None above `worth` is looked for."""
    first = best
    nodes = planner.choices.tree(best.closed)
    seen = set()
    last = None
    for eased, gain in _easings(planner, best):
        if eased is not last:
            last = eased
            low = optimistic(planner, best, nodes, labels, eased, worth)
        choice = low.choice
        if low.excess or low.price >= worth or not low.beats(best):
            continue
        for _ in range(MAX_ROUNDS):
            if (gain, choice.tobytes()) in seen or planner.clock.due():
                break
            seen.add((gain, choice.tobytes()))
            now = planner.solve(best.closed, nodes, choice)
            relieved = _relieved(planner, now, nodes, gain) if now.excess else now
            if relieved is None:
                break
            if relieved.beats(best):
                best = relieved
            # At these powers a tap is in its dead band. A rating is still eased, as the cables are chosen anew.
            with planner.working_on(with_dead_bands_of(eased, planner.model)):
                choice = planner.choose(relieved, nodes, labels, ANY_PRICE)[1]
    return best if best is first or best.excess or best.price > TRIMMED * worth else _trimmed(planner, best, nodes)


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
        lifted = _relieved(planner, now, nodes) if now.excess else now
        if lifted and lifted.beats(best):
            best = lifted
    return best
