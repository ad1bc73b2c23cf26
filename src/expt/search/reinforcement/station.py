"""All that lies between the sources and the busbars, held as in one plan while the feeders are searched."""

import numpy as np
from jaxtyping import Bool, Complex

from expt.measures.works.choices import Choices
from expt.powerflow.model import RadialModel, Tree, for_feeders, held_at
from expt.search.reinforcement import relief
from expt.search.reinforcement.planner import Planner, Solved

OVERLOAD = 30  # the price of twice its rating on an edge that no cables can relieve, in those of the plan
Powers = Complex[np.ndarray, "edges cases"]


def busbars(choices: Choices, tree: Tree, only_stiff: bool) -> Bool[np.ndarray, " buses"]:
    """The buses that are reached with no line on the way, or only those that nothing beyond them can affect."""
    model = choices.model
    passes = ~choices.is_line
    if only_stiff:
        first = model.first_option[:-1]
        is_ideal = (model.r[2 * first] ** 2 + model.x[2 * first] ** 2 < 1e-15) & (np.diff(model.first_option) == 1)
        passes = is_ideal & ~choices.switchable & ~_can_be_full(model, model.max_current2[:, first].T)
    found = np.zeros(model.root + 1, bool)
    found[model.root] = True
    for node in 1 + np.flatnonzero(passes[tree.arc[1:] // 2]):
        found[tree.bus[node]] = found[tree.bus[tree.parent[node]]]
    return found


def _can_be_full(model: RadialModel, capacity2: np.ndarray) -> np.ndarray:
    return capacity2.min(axis=1, initial=np.inf) < 4 * np.abs(model.drawn).sum(axis=1).max() ** 2


class Station:
    """The voltage of each busbar, and what it costs to move power from one to another, or to lose more of it.

    It is made from the plan that the planner has last solved.
    """

    def __init__(self, planner: Planner, plan: Solved, tree: Tree, is_busbar: Bool[np.ndarray, " buses"]) -> None:
        model = planner.model
        flows = planner.plan.flows
        nodes = np.flatnonzero(is_busbar[tree.bus])[1:]
        choice = plan.choice[tree.arc[nodes] // 2]
        self.price = float(
            planner.choices.price[choice].sum() + planner.choices.closing_price[tree.arc[nodes] // 2].clip(0).sum()
        )
        self.first_power: Powers = (flows.p[:, nodes] + 1j * flows.q[:, nodes]).T
        self.capacity = np.sqrt(model.max_current2[:, choice] * flows.voltage2[:, nodes]).T
        is_within = planner.plan.short[:, nodes].T <= 0
        self.capacity[is_within] = np.maximum(self.capacity, np.abs(self.first_power))[is_within]
        self.prohibitive = OVERLOAD * max(plan.price, float(planner.choices.price.mean()))
        self.overload_price = np.full(len(nodes), self.prohibitive)
        for place in np.flatnonzero(~is_within.all(axis=1)).tolist():
            share = relief.overload(planner, plan, nodes[place]).max()
            if share and (cables := relief.unloading(planner, plan, tree, nodes[place])):
                self.overload_price[place] = min(cables.price.sum() / share, self.prohibitive)

        # For each on-load tap that must not step up: how far its bus is too low, and the price of a lift.
        self.short2 = np.full(self.first_power.shape, -np.inf)
        self.impedance = np.zeros(self.first_power.shape, complex)
        self.lift_price = np.zeros(len(nodes))
        voltage2 = flows.voltage2[:, : len(tree.bus)].copy()
        for place in np.flatnonzero(planner.choices.is_on_load[choice]).tolist():
            self._keep_down(planner, plan, tree, place, nodes[place])
            is_lifted = relief.beyond(tree, nodes[place])
            is_lifted[nodes[place]] = True
            voltage2[:, is_lifted] += np.maximum(self.short2[place], 0)[:, None]

        matters = _can_be_full(model, self.capacity**2) | (self.lift_price > 0)
        beyond = for_feeders(model, is_busbar)
        self.models: dict[int, RadialModel] = {model.root: model}
        self.above: dict[int, list[int]] = {model.root: []}  # of each busbar, the places of the edges that matter
        for place, node in enumerate(nodes.tolist()):
            bus = int(tree.bus[node])
            above = self.above[int(tree.bus[tree.parent[node]])]
            self.above[bus] = [*above, place] if matters[place] else above
            self.models[bus] = held_at(beyond, voltage2[:, node], planner.plan.impedance[node])
        self.matters = bool(matters.any())

    def _keep_down(self, planner: Planner, plan: Solved, tree: Tree, place: int, node: int) -> None:
        """Count the cases in which a step up would break a limit."""
        step2 = 2 * planner.model.tap_step[plan.choice[plan.fed[node - 1]]]
        over2 = planner.plan.over[:, : len(tree.bus)][:, relief.beyond(tree, node)].max(axis=1, initial=-np.inf)
        short2 = relief.shortfall2(planner, plan, tree, node)
        cases = (over2 + step2 > 0) & np.isfinite(short2)
        if not cases.any():
            return
        price = relief.lift_price(planner, plan, tree, node, int(np.where(cases, short2, -np.inf).argmax()))
        self.lift_price[place] = self.prohibitive / step2 if price is None else price
        self.short2[place, cases] = short2[cases]
        self.impedance[place] = relief.upstream_impedance(planner, tree, node)

    def penalty(self, power: Powers) -> float:
        """The price of overloads and of lifts, if the edges carried these powers."""
        overload = np.maximum(np.abs(power) / self.capacity - 1 - 1e-9, 0).max(axis=1, initial=0)
        short2 = self.short2 + 2 * (self.impedance.conj() * (power - self.first_power)).real
        return float(self.overload_price @ overload + self.lift_price @ short2.max(axis=1, initial=0))
