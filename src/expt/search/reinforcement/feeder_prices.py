"""The price of each feeder alone, remembered, and from those what a branch exchange adds to the price of a plan."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Int

from expt.powerflow.feeders import Exchange, Grown, Head, Layout
from expt.powerflow.model import RadialModel, Tree
from expt.search.reinforcement.planner import Planner, Solved
from expt.search.reinforcement.station import Powers, Station

LABELS = 12  # at a node
LEEWAY = 1.1  # on a ceiling: with the powers of other choices, the programme's first price may be too high
VIOLATION = 1000  # the price of a violation of 1 pu², in those of the dearest plan
SAME_VOLTAGE2 = 5e-4
ROUNDING = 1e-4  # of a price
EXCHANGE_WORK = 5  # of looking one up, in the units of `Planner.work`
STATION_WORK = 40
NODE_WORK = 3  # of growing a feeder


class Priced(NamedTuple):
    price: float
    # These are None where it is only known to cost at least that.
    power: Complex[np.ndarray, " cases"] | None = None  # that it draws from its busbar
    choice: Int[np.ndarray, " changed"] | None = None  # of the edges that do not stay as they are


class Known(NamedTuple):
    """The feeders that have been priced at one busbar, by their keys, and the model on which they were."""

    model: RadialModel
    priced: dict[int, Priced]


class Memory:
    """What is known at each busbar. Stations that leave it at much the same voltages share that."""

    def __init__(self) -> None:
        self.known: dict[int, list[Known]] = defaultdict(list)

    def at(self, busbar: int, model: RadialModel) -> Known:
        for known in self.known[busbar]:
            is_as_stiff = np.allclose(known.model.fault_impedance, model.fault_impedance, atol=0)
            if is_as_stiff and np.abs(known.model.source2 - model.source2).max() < SAME_VOLTAGE2:
                return known
        self.known[busbar].append(Known(model, {}))
        return self.known[busbar][-1]


class FeederPrices:
    """Switch positions with their price. A violation counts as more than any works.

    The station is that of the plan that the planner has last solved.
    """

    def __init__(
        self, planner: Planner, plan: Solved, tree: Tree, is_busbar: Bool[np.ndarray, " buses"], memory: Memory
    ) -> None:
        choices = planner.choices
        self.planner = planner
        self.plan = plan
        self.station = Station(planner, plan, tree, is_busbar)
        closed = choices.spanning(plan.closed)
        self.layout = Layout(planner.model, closed, choices.switchable, is_busbar)
        self.known = {bus: memory.at(bus, model) for bus, model in self.station.models.items()}
        self.closing_price = np.maximum(choices.closing_price, 0)
        opening_price = np.maximum(-choices.closing_price, 0)
        self.opening_price: list[float] = opening_price.tolist()
        self.dearest = 1 + float(np.maximum.reduceat(choices.price, planner.as_it_is).sum() + self.closing_price.sum())
        self.is_wanted: list[bool] = choices.instance.grid.in_use.tolist()
        self.closed_today: list[bool] = choices.closed.tolist()
        self.is_held = is_busbar[planner.model.ends].all(axis=1)
        self.switching = choices.switching_price(plan.closed)

        self.power = self.station.first_power.copy()
        for head in self.layout.ties:
            feeder = self._served(self.layout.grown(head.arc))
            self.power[self._above(head)] += self.of(head).power - self._power_in_plan(feeder)
        self.penalty = self.station.penalty(self.power)
        self.price = choices.switching_price(opening_price > 0) + float(opening_price[~closed].sum())
        self.price += self.station.price + self.penalty + sum(self.of(head).price for head in self.layout.ties)

    def _above(self, head: Head) -> list[int]:
        return self.station.above[self.layout.near[head.arc]]

    def _served(self, feeder: Grown) -> Grown:
        """The feeder less what it would build or close for no load."""
        if not self.planner.choices.has_spare_buses:
            return feeder
        wanted = [False] * len(feeder.bus)
        for node in range(len(wanted) - 1, 0, -1):
            wanted[node] |= self.is_wanted[feeder.bus[node]]
            wanted[feeder.parent[node]] |= wanted[node]
        kept = Grown(feeder.bus[:1], [0], feeder.arc[:1])
        place = {0: 0}
        for node in range(1, len(wanted)):
            if feeder.parent[node] in place and (wanted[node] or self.closed_today[feeder.arc[node] // 2]):
                place[node] = len(kept.bus)
                kept.bus.append(feeder.bus[node])
                kept.parent.append(place[feeder.parent[node]])
                kept.arc.append(feeder.arc[node])
        return kept

    def _solved(self, feeder: Grown) -> tuple[Solved, Tree]:
        """The feeder with the plan's choices. The planner must be working on its busbar's model."""
        choice = self.plan.choice
        if feeder.bus[0] != self.layout.root:
            choice = np.append(choice[:-1], self.planner.as_it_is[-1])
        nodes = self.layout.tree(feeder, 2 * (len(choice) - 1))
        self.planner.work += NODE_WORK * len(feeder.bus)
        return self.planner.solve(self.plan.closed, nodes, choice), nodes

    def _drawn(self) -> Complex[np.ndarray, " cases"]:
        """By the feeder that was last solved."""
        flows = self.planner.plan.flows
        return flows.p[:, 0] + 1j * flows.q[:, 0]

    def _power_in_plan(self, feeder: Grown) -> Complex[np.ndarray, " cases"]:
        with self.planner.working_on(self.known[feeder.bus[0]].model):
            self._solved(feeder)
        return self._drawn()

    def _priced(self, feeder: Grown, ceiling: float) -> Priced:
        planner = self.planner
        switching = float(self.closing_price[np.array(feeder.arc[1:], int) // 2].sum())
        worth = LEEWAY * max(ceiling - switching, 0) if ceiling < self.dearest else math.inf
        with planner.working_on(self.known[feeder.bus[0]].model):
            found, nodes = self._solved(feeder)
            if found.excess or found.price > self.switching:
                found = planner.improved(found, nodes, LABELS, worth=self.switching + worth)
                if worth < math.inf and (found.excess or found.price > self.switching + worth):
                    return Priced(max(switching + worth, ceiling))
                planner.solve(found.closed, nodes, found.choice)
        price = switching + found.price - self.switching
        if found.excess:
            price += self.dearest * (1 + VIOLATION * found.excess)
        choice = found.choice[found.fed]
        return Priced(price, self._drawn(), choice[choice != planner.as_it_is[found.fed]])

    def of(self, head: Head, exchange: Exchange | None = None, ceiling: float = math.inf) -> Priced:
        """A feeder's price, as it is or after an exchange. It is exact if it is below the ceiling."""
        known = self.known[self.layout.near[head.arc]].priced
        found = known.get(head.key)
        if found is None or (found.power is None and found.price < ceiling):
            found = self._priced(self._served(self.layout.grown(head.arc, exchange)), ceiling)
            known[head.key] = found
        return found

    def _power_after(self, exchange: Exchange) -> Powers:
        power = self.power.copy()
        for head in exchange.old:
            power[self._above(head)] -= self.of(head).power
        for head in exchange.new:
            power[self._above(head)] += self.of(head).power
        return power

    def rise(self, exchange: Exchange, ceiling: float) -> float:
        """What the exchange adds to the price; inf if that is not below the ceiling."""
        self.planner.work += EXCHANGE_WORK
        room = ceiling + self.penalty
        total = self.opening_price[exchange.opening] - self.opening_price[exchange.closing]
        for head in exchange.old:
            total -= self.of(head).price
        for head in exchange.new:
            if total < room:
                total += self.of(head, exchange, room - total).price
        if total >= room - ROUNDING - 1e-12 * self.price:
            return math.inf
        if self.station.matters:
            self.planner.work += STATION_WORK
            total += self.station.penalty(self._power_after(exchange)) - self.penalty
        return total if total < ceiling - ROUNDING else math.inf

    def apply(self, exchange: Exchange) -> Exchange:
        """Make an exchange that has been priced. Returns the one that takes it back."""
        self.price += self.opening_price[exchange.opening] - self.opening_price[exchange.closing] - self.penalty
        self.price += sum(self.of(head).price for head in exchange.new)
        self.price -= sum(self.of(head).price for head in exchange.old)
        if self.station.matters:
            self.power = self._power_after(exchange)
            self.penalty = self.station.penalty(self.power)
        self.price += self.penalty
        self.planner.work += STATION_WORK + NODE_WORK * self.layout.mean_size
        return self.layout.apply(exchange)

    def choices(self) -> tuple[Bool[np.ndarray, " edges"], Int[np.ndarray, " edges"]]:
        """The closed edges, and the choices on which the price rests."""
        choices = self.planner.choices
        choice = self.planner.as_it_is.copy()
        for head in self.layout.ties:
            changed = self.of(head).choice
            choice[choices.edge[changed]] = changed
        choice[self.is_held] = self.plan.choice[self.is_held]
        return choices.pruned(np.array(self.layout.closed)), choice
