"""The enumerative constructive heuristic of Rocha et al. (2012). docs/solvers.md says what we add to it."""

from itertools import islice
from typing import ClassVar

import numpy as np
import pandas as pd

from expt.clock import Clock
from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.network import Network
from expt.networks.grid import KVA
from expt.networks.topology import grow
from expt.operation.tables import named
from expt.problems.expansion.problem import Expansion
from expt.search.buildout.schedules import Schedules
from expt.settings import Count
from expt.solvers.interface import PapersMethod, Search

STEP_COLUMNS = [
    "step",
    "from_bus",
    "to_bus",
    "action",
    "line",
    "conductor",
    "index",
    "cost",
    "investment",
    "unserved_kva",
]
CANDIDATE_COLUMNS = ["step", "from_bus", "to_bus", "line", "index", "index_v_per_km", "chosen"]
FAILED = "ahce failed: no line is left that would feed the remaining buses within the limits"
MAX_BUSES_TABLED = 1000  # beyond this, the voltages and the candidates of every step would be millions of rows


def _standing_with(problem: Expansion, supply: np.ndarray, barred: np.ndarray) -> Network:
    """Today's lines with these substations. A new one at a bus that is fed today takes over what lies beyond it."""
    instance = problem.instance
    lines = instance.grid.lines
    today = grow(instance.grid, lines.closed & ~barred, instance.grid.sources)
    kept = np.isin(np.arange(len(lines.ids)), today.line)
    to_stations = today.line[instance.stations.bus[supply != UNUSED]]
    kept[to_stations[to_stations >= 0]] = False
    return instance.whole(Network(np.where(kept, instance.options.as_it_is, UNUSED), supply.copy()))


class Construction:
    """One pass of the heuristic, with given substations."""

    def __init__(self, problem: Expansion, supply: np.ndarray, published: bool = False) -> None:
        instance = problem.instance
        self.published = published
        self.problem = problem
        self.instance = instance
        shut_sites = instance.stations.bus[instance.barred & (supply == UNUSED)]
        barred = np.asarray(np.isin(instance.grid.lines.ends, shut_sites).any(axis=1))
        self.network = _standing_with(problem, supply, barred)
        self.free = instance.usable & ~barred  # the lines that are still candidates
        self.steps: list[dict[str, object]] = []
        self.volts: list[pd.DataFrame] = []
        self.candidates: list[list[object]] = []
        self.evaluations = 0
        self._solve()

    def _solve(self) -> None:
        self.assessment = self.problem.assess(self.network)
        self.grid = self.problem.planned(self.network)
        peak_level = int(np.argmax([level.factor for level in self.problem.model.levels]))
        self.peak = self.assessment.states[peak_level].flow
        self.fed = self.peak.forest.source >= 0
        self.evaluations += 1

    def _investment(self) -> float:
        return float(self.instance.line_usd(self.network).sum())

    def _change(self, line: int, option: int, action: str, index: float = np.nan) -> None:
        """Give a line another option, solve the network, and note the step."""
        before = self._investment()
        first, second = self.grid.lines.ends[line]
        self.network.option[line] = option
        self._solve()
        grid = self.grid
        conductor = grid.lines.conductor[line]
        self.steps.append(
            {
                "step": len(self.steps) + 1,
                "from_bus": grid.buses[first],
                "to_bus": grid.buses[second],
                "action": action,
                "line": grid.lines.ids[line],
                "conductor": grid.conductors[conductor].name if conductor >= 0 and option != UNUSED else "",
                "index": index,
                "cost": self._investment() - before,
                "investment": self._investment(),
                "unserved_kva": KVA * np.abs(grid.load_pu[~self.fed]).sum(),
            }
        )
        if len(grid.buses) <= MAX_BUSES_TABLED:
            volts = {"step": len(self.steps), "bus": grid.buses, "voltage_v": 1000 * grid.kv * self.peak.voltage_pu}
            self.volts.append(pd.DataFrame(volts)[self.fed])

    def _relieve(self) -> None:
        """Replace each overloaded line. As that may be done once only, it gets the largest conductor."""
        largest = self.instance.options.counts - 1
        for line in self.assessment.overloaded():
            if self.network.option[line] < largest[line]:
                self._change(line, largest[line], "replace")

    def _note_candidates(self, index: np.ndarray) -> None:
        grid = self.grid
        lines = self.grid.lines
        if len(grid.buses) > MAX_BUSES_TABLED:
            return
        with np.errstate(divide="ignore", invalid="ignore"):
            volts_per_km = self._fed_volts() / lines.length_km
        chosen = index.argmax()
        for line in np.flatnonzero(index >= 0):
            ends = [grid.buses[end] for end in lines.ends[line]]
            step = len(self.steps) + 1
            self.candidates.append([step, *ends, lines.ids[line], index[line], volts_per_km[line], line == chosen])

    def _add(self, indices: np.ndarray) -> None:
        """Build the line of the largest index, and take it back if the limits cannot then be kept."""
        self._note_candidates(indices)
        line = int(indices.argmax())
        index = indices.max()
        before = self.network.option.copy()
        is_new = self.instance.options.as_it_is[line] < 0
        self.free[line] = False
        self._change(line, int(self.instance.options.cost_usd[line].argmin()), "build" if is_new else "close", index)
        self._relieve()
        if not self.assessment.passes:
            self._change(line, UNUSED, "take back")
            if self.published:  # the lines that were replaced for its sake stay so
                return
            for other in np.flatnonzero(self.network.option != before):
                self._change(int(other), before[other], "restore")

    def _fed_volts(self) -> np.ndarray:
        """The voltage at the fed end of each line."""
        return np.nan_to_num(1000 * self.grid.kv * self.peak.voltage_pu)[self.grid.lines.ends].max(axis=1)

    def _indices(self) -> np.ndarray:
        """Volts at the fed end for each dollar, of the lines with one end fed; -1 for the others."""
        ends = self.grid.lines.ends
        wanted = self.instance.needed
        with np.errstate(divide="ignore", invalid="ignore"):
            index = np.where(
                self.instance.forced, np.inf, self._fed_volts() / self.instance.options.cost_usd.min(axis=1)
            )
        reaching = self.free & (self.fed[ends].sum(axis=1) == 1)
        # An empty site for a substation is passed through only when nothing else is left.
        useful = reaching & (self.fed | wanted)[ends].all(axis=1)
        return np.where(useful if useful.any() else reaching, index, -1.0)

    def build(self, clock: Clock) -> bool:
        """Whether every bus could be fed within the limits. Each source first gets a line of its own."""
        self._relieve()
        if not self.assessment.passes:
            return False
        for bus in self.grid.sources:
            own = (self.grid.lines.ends == bus).any(axis=1)
            index = np.where(own, self._indices(), -1)
            if not self.grid.lines.closed[own].any() and index.max(initial=-1) >= 0:
                self._add(index)
        while (self.instance.needed & ~self.fed).any():
            index = self._indices()
            if index.max(initial=-1) < 0 or clock.due():
                return False
            self._add(index)
        if not self.published:
            self._trim()
        return True

    def tables(self) -> dict[str, pd.DataFrame]:
        grid = self.instance.grid
        volts = pd.concat(self.volts or [pd.DataFrame(columns=["step", "bus", "voltage_v"])], ignore_index=True)
        return {
            "steps": named(pd.DataFrame(self.steps, columns=STEP_COLUMNS), grid, "line"),
            "step_voltages": named(volts, grid, "bus"),
            "step_candidates": named(pd.DataFrame(self.candidates, columns=CANDIDATE_COLUMNS), grid, "line"),
        }

    def _trim(self) -> None:
        """Give each replaced line, and each substation, the cheapest option that the finished network allows."""
        cost_usd = self.instance.options.cost_usd
        for line in np.flatnonzero(self.instance.line_usd(self.network) > cost_usd.min(axis=1)):
            now = self.network.option[line]
            for option in np.argsort(cost_usd[line])[: (cost_usd[line] < cost_usd[line, now]).sum()]:
                self.network.option[line] = option
                self._solve()
                self.network.option[line] = now
                if self.assessment.passes:
                    self._change(int(line), option, "resize")
                    break
        self._solve()
        for station in np.flatnonzero(self.network.supply >= 0).tolist():
            self.network.supply[station] = self._least_supply(station)

    def _least_supply(self, station: int) -> int:
        """The cheapest option of a station that keeps the limits, or UNUSED for an empty site that feeds nothing."""
        bus = self.instance.stations.bus[station]
        now = int(self.network.supply[station])
        if not self.instance.needed[bus] and (self.peak.forest.source == bus).sum() == 1:
            return UNUSED
        supply = self.network.supply.copy()
        for option in range(now):
            supply[station] = option
            if self.problem.assess(self.network._replace(supply=supply)).passes:
                return option
        return now


class Ahce(PapersMethod):
    citation: ClassVar[str] = "Rocha et al. (2012)"
    assumed: ClassVar[tuple[str, ...]] = (
        "the line of larger capacity that replaces an overloaded one is the largest, and a new line is the cheapest",
        "a line that was taken back is no longer a candidate",
        "where substations have options, which the paper's have not, the choices with capacity enough are tried from "
        "the cheapest, and the first that works is kept",
    )
    takes: ClassVar[type] = Expansion
    attempts: Count

    def search(self, problem: Expansion, seed: int, clock: Clock) -> Search:
        instance = problem.instance
        evaluations = 0
        schedules = Schedules(problem.horizon, instance.stations)
        for schedule in dict.fromkeys([*islice(schedules.sufficient(), self.attempts - 1), schedules.largest()]):
            construction = Construction(problem, np.ravel(schedule), self.published)
            done = construction.build(clock)
            evaluations += construction.evaluations
            if done or clock.due():
                break
        steps = len(construction.steps)
        return Search(
            construction.network,
            iterations=steps,
            evaluations=evaluations,
            convergence_iteration=steps,
            tables=construction.tables(),
            notes=[] if done else [FAILED],
        )
