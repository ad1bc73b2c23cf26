"""Plans on given switch positions, tried in the planning cases and under outages."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.measures.works.emergencies import Emergencies, Further, Restoration, Restorations
from expt.measures.works.sites import Measures
from expt.networks.runs import padded
from expt.networks.trees import NONE
from expt.powerflow.model import Tree, with_stubs
from expt.search import jit, radial
from expt.search.reinforcement.planner import CALL_WORK, Planner, Solved
from expt.search.security import trial_kernels
from expt.search.security.trial_kernels import Effects, Trials

CELLS = 1_000_000  # trials × choices whose effects are held at a time


class Secured(NamedTuple):
    """A plan, with its true price and the outages that it does not survive."""

    intact: Solved
    on_ties: tuple[int, ...]  # the choices for open edges that get works
    failing: tuple[int, ...]  # by edge
    price: float

    @property
    def is_feasible(self) -> bool:
        return not (self.intact.excess or self.failing)

    def beats(self, other: "Secured") -> bool:
        """The planning cases come first, then the number of outages, and then the price."""
        return self.intact._replace(price=self.rank(other)).beats(other.intact._replace(price=other.rank(self)))

    def rank(self, other: "Secured") -> float:
        return self.price if len(self.failing) == len(other.failing) else len(self.failing)

    def measures(self) -> Measures:
        plan = self.intact
        return plan.choices.measures(plan.closed, plan.choice[plan.fed], plan.row, self.on_ties)


class Positions(NamedTuple):
    """Switch positions, with their trials: the planning cases, the state before the outages, and each restoration."""

    closed: Bool[np.ndarray, " edges"]
    tree: Tree
    ties: Int[np.ndarray, " ties"]
    restorations: Restorations
    trials: Trials
    first_way: int  # the trial of the first restoration


def _no_effects(trials: int, edges: int, choices: int) -> Effects:
    return Effects(
        above=np.full((trials, edges), NONE),
        short=np.full((trials, edges), -np.inf),
        over=np.full((trials, edges), -np.inf),
        lift=np.zeros((trials, choices)),
        lacking=np.full((trials, choices), -np.inf),
    )


class Tester:
    """The planner's own model must be that of one period, whose snapshots are `cases` in the emergencies' model."""

    def __init__(self, planner: Planner, emergencies: Emergencies, cases: range, period: int, further: Further) -> None:
        self.planner = planner
        self.emergencies = emergencies
        self.cases = cases
        self.period = period
        self.further = further
        self.model = model = emergencies.model._replace(start_row=emergencies.model.start_row.copy())
        own = planner.choices.model
        buses = model.root + 1
        edges = len(model.ends)
        leaving = np.argsort(model.ends.ravel(), kind="stable")
        first_arc = np.searchsorted(model.ends.ravel()[leaving], np.arange(buses + 1))
        self.network = trial_kernels.Network(
            first_arc, leaving, own.first_option, emergencies.option, emergencies.weakened, emergencies.stub_pu
        )
        self.first_step = own.start_row[0] - own.first_step  # of a tap that is not in service
        self.space = trial_kernels.Workspace(
            tree=radial.empty_tree(buses, buses),
            flow=radial.empty_flow(buses),
            edge=jit.zeros(buses),
            upstream=np.zeros(buses, complex),
            is_violated=np.zeros(buses, bool),
            is_strained=np.zeros(edges, bool),
        )
        self.no_effects = _no_effects(0, edges, len(emergencies.option))
        plan = trial_kernels.Plan(np.zeros(edges, bool), jit.zeros(edges), jit.zeros(1, edges))
        arguments = (model, self.network, plan, self._trials([]), 0, self.space, np.zeros(1), self.no_effects)
        with planner.clock.compiling():
            jit.prepare(trial_kernels.try_each, *arguments)

    def _trials(self, ways: list[Restoration]) -> Trials:
        intact = len(self.cases) + 1
        switched: list[list[int]] = [[]] * intact + [way.switched for way in ways]
        emergency = self.emergencies.first_emergency + self.period
        return Trials(
            snapshot=np.append(self.cases, np.full(len(ways) + 1, emergency)),
            state=np.minimum(np.arange(len(switched)), intact - 1),
            outage=np.array([NONE] * intact + [way.outage for way in ways]),
            is_weakened=np.array([False] * intact + [way.is_weakened for way in ways]),
            switched=padded(switched, NONE),
        )

    def positions(self, closed: Bool[np.ndarray, " edges"]) -> Positions:
        tree = self.planner.choices.tree(closed)
        restorations = self.emergencies.restorations(closed, tree, self.period, self.further)
        ties = self.emergencies.ties(closed, tree)
        self.planner.work += 10 * len(tree.bus)
        return Positions(closed, tree, ties, restorations, self._trials(restorations.ways), len(self.cases) + 1)

    def _plan(self, intact: Solved) -> trial_kernels.Plan:
        """Before the outages, taps start from where the plan has them in its first case."""
        step = np.tile(self.first_step[intact.choice], (len(self.cases) + 1, 1))
        rows = np.vstack([intact.row, intact.row[0]])
        step[:, intact.fed] = rows - self.planner.choices.model.first_step[intact.choice[intact.fed]]
        return trial_kernels.Plan(intact.closed.copy(), intact.choice.copy(), step)

    def _try(
        self, plan: Secured, trials: Trials, effects: Effects, taps: trial_kernels.Plan | None = None
    ) -> np.ndarray:
        """The sum of the violations in each trial. `taps` keeps their positions from one call to the next."""
        on_ties = np.array(plan.on_ties, int)
        model = with_stubs(self.model, self.emergencies.option[on_ties], self.emergencies.more_stub_pu[on_ties])
        nodes = len(plan.intact.fed) + 1
        excess = np.zeros(len(trials.snapshot))
        state = taps or self._plan(plan.intact)
        trial_kernels.try_each(model, self.network, state, trials, nodes, self.space, excess, effects)
        self.planner.work += CALL_WORK + len(excess) * nodes + effects.lift.size // 2
        return excess

    def applies(self, way: Restoration, choice: Int[np.ndarray, " edges"], unbuilt: set[int]) -> bool:
        """Where a transformer has another beside it, nothing goes dark, and no tie is closed for it."""
        has_several = self.emergencies.weakened[choice[way.outage]] != NONE
        return way.is_weakened == has_several and unbuilt.isdisjoint(way.closed)

    def tested(self, positions: Positions, choice: Int[np.ndarray, " edges"], built: frozenset[int]) -> Secured:
        """`built` has the routes that are built as ties."""
        planner = self.planner
        choices = planner.choices
        ties = positions.ties
        unbuilt = set(ties[choices.is_route[ties]].tolist()) - built
        worked = [tie for tie in ties.tolist() if tie not in unbuilt and any(choices.choices[choice[tie]].works)]
        on_ties = choice[worked]
        with planner.working_on(with_stubs(planner.model, on_ties, self.emergencies.more_stub_pu[on_ties])):
            intact = planner.solve(positions.closed, positions.tree, choice)
        plan = Secured(intact, tuple(on_ties.tolist()), (), intact.price + float(choices.price[on_ties].sum()))
        excess = self._try(plan, positions.trials.take(slice(positions.first_way - 1, None)), self.no_effects)
        has_a_route = dict(positions.restorations.is_required)
        restored = set()
        for way, own in zip(positions.restorations.ways, excess[1:].tolist(), strict=True):
            if self.applies(way, choice, unbuilt):
                has_a_route[way.outage] = True
                if not own:
                    restored.add(way.outage)
        return plan._replace(failing=tuple(edge for edge, must in has_a_route.items() if must and edge not in restored))

    def strained(self, positions: Positions, plan: Secured) -> Bool[np.ndarray, " edges"]:
        """The edges on the way to some violation, in the planning cases or in an outage that fails."""
        trials = positions.trials
        self.space.is_strained[:] = False
        some = trials.take(np.isin(trials.outage, [NONE, *plan.failing]))
        self._try(plan, some, self.no_effects)
        return self.space.is_strained.copy()

    def effects(self, positions: Positions, plan: Secured) -> Iterator[tuple[int, np.ndarray, Effects]]:
        """Block by block: its first trial, the sum of the violations of each, and what each choice would do."""
        taps = self._plan(plan.intact)
        edges = len(positions.closed)
        choices = len(self.network.option)
        block = max(CELLS // choices, positions.first_way)
        for first in range(0, len(positions.trials.snapshot), block):
            trials = positions.trials.take(slice(first, first + block))
            effects = _no_effects(len(trials.snapshot), edges, choices)
            excess = self._try(plan, trials, effects, taps)
            if not first:
                self._note_fault_levels(positions, plan.intact, effects)
            yield first, excess, effects

    def _note_fault_levels(self, positions: Positions, intact: Solved, effects: Effects) -> None:
        """The state before the outages has no limits to keep, so its trial stands for those on fault levels.

        There, what is lifted is the size of the impedance that a short circuit sees.
        """
        trial = positions.first_way - 1
        for own, blank in zip(effects, _no_effects(1, 1, 1), strict=True):
            own[trial] = blank[0]
        choices = self.planner.choices
        model = choices.model
        tree = positions.tree
        if not len(model.least_impedance):
            return
        self.planner.solve(intact.closed, tree, intact.choice)
        seen = self.planner.plan.impedance[: len(tree.bus)]
        effects.above[trial, intact.fed] = np.append(NONE, intact.fed)[tree.parent[1:]]
        least = model.least_impedance[tree.bus[1:]]
        effects.short[trial, intact.fed] = np.where(least > 0, least - np.abs(seen[1:]), -1e9)
        node_of_edge = np.zeros(len(intact.closed), int)
        node_of_edge[intact.fed] = np.arange(1, len(tree.bus))
        node = node_of_edge[choices.edge]
        arc = 2 * np.arange(len(node)) + tree.arc[node] % 2
        with_each = np.abs(model.fault_gain[arc] * seen[tree.parent[node]] + model.fault_impedance[arc])
        effects.lift[trial] = (with_each - np.abs(seen[node])) * (node > 0)
