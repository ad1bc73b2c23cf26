"""Random feeders as tables, and `Feeders`, which finds their interruptions with none of expt's code."""

from dataclasses import replace
from functools import cache
from itertools import compress, product

import networkx as nx
import numpy as np
import pandas as pd

import expt
from expt.formats.held import Content, Held
from expt.networks.reading import Reading
from expt.operation.reliability.ties import backfeed_of, rings_of
from expt.problems.reliability.problem import Reliability

SWITCHING_HOURS = 1.0
PROTECTIVE = ("breaker", "fuse")


def random_tables(seed, buses=14, ties=3, sources=1, devices=0.3):
    """Some rows run towards the source, and the ties join any two buses, also of one feeder."""
    rng = np.random.default_rng(seed)
    names = [f"S{k}" for k in range(sources)] + [f"B{k}" for k in range(buses)]
    rows = []
    for k in range(sources, len(names)):
        above = k - sources if k < 2 * sources else rng.choice([k - 1, rng.integers(k)])
        shares = [1 - devices, 0.7 * devices, 0.2 * devices, 0.1 * devices]
        near, far = rng.choice(["none", "switch", "fuse", "breaker"], 2, p=shares)
        ends = [(names[above], "breaker" if above < sources else near), (names[k], far)][:: rng.choice([1, 1, -1])]
        rows.append([*ends[0], *ends[1], rng.uniform(0.05, 0.5), rng.choice([0.5, 4, 9]), "yes"])
    for _ in range(ties):
        first, second = rng.choice(names, 2, replace=False)
        rows.append([first, "switch", second, "switch", 0.0, 0.0, "no"])
    columns = ["from_bus", "from_device", "to_bus", "to_device", "failures_per_year", "repair_hours", "closed"]
    lines = pd.DataFrame(rows, columns=columns)
    lines.insert(0, "line", [f"L{k}" for k in range(len(lines))])
    is_source = np.arange(len(names)) < sources
    return {
        "lines": lines,
        "buses": pd.DataFrame(
            {
                "bus": names,
                "average_kw": rng.uniform(10, 400, len(names)).round(1) * ~is_source,
                "customers": rng.integers(1, 200, len(names)) * ~is_source,
                "source": np.where(is_source, "yes", "no"),
            }
        ),
    }


@cache
def _default_cost():
    return expt.load(["network=rbts2"]).model


def problem_of(tables, **keys):
    """Without composing a config for each."""
    source = Held(content=Content(tables))
    return _default_cost().model_copy(update=keys).build(source, Reading("net", source), None, "compact")


def with_random_limits(problem, seed):
    """The problem in which each tie can feed what lies below some lines only, and the test for that."""
    study = problem.study
    ids = study.grid.lines.ids
    ties = np.flatnonzero(~study.grid.lines.closed)
    can = np.random.default_rng(seed).random((len(ids), len(ties))) < 0.5
    usable = {line: frozenset(ties[can[line]].tolist()) for line in range(len(ids))}
    backfeed = backfeed_of(study.tree, rings_of(study.grid, study.tree), usable)
    limited = Reliability(replace(study, backfeed=backfeed), problem.model, "USD")
    return limited, lambda line, tie: can[ids.index(line), tie]


def with_switches(tables, switches):
    lines = tables["lines"].set_index("line")
    for switch in switches:
        lines.loc[switch["line"], f"{switch['end']}_device"] = "switch"
    return tables | {"lines": lines.reset_index()}


class Feeders:
    """A graph with a node for each bus and each closed line, and a device on each edge."""

    def __init__(self, tables):
        self.buses = tables["buses"].set_index("bus")
        self.lines = [row for row in tables["lines"].itertuples() if row.closed == "yes"]
        self.ties = [(row.from_bus, row.to_bus) for row in tables["lines"].itertuples() if row.closed == "no"]
        self.graph = nx.Graph()
        self.graph.add_edges_from(
            [("grid", bus) for bus in self.buses.index[self.buses.source == "yes"]], device="grid"
        )
        for row in self.lines:
            self.graph.add_edge(row.from_bus, row.line, device=row.from_device, end="from")
            self.graph.add_edge(row.line, row.to_bus, device=row.to_device, end="to")

    def after_a_fault(self, line, can_feed=None):
        """The buses that are back after the switching, and those that wait for the repair.

        With `can_feed(line, tie)`, a tie feeds only what lies beyond a device on a line for which that holds.
        """
        graph = self.graph
        path = nx.shortest_path(graph, line, "grid")
        tripped = next(edge for edge in nx.utils.pairwise(path) if graph.edges[edge]["device"] in PROTECTIVE)
        off = nx.node_connected_component(nx.restricted_view(graph, [], [tripped]), line)
        solid = nx.subgraph_view(graph, filter_edge=lambda a, b: graph.edges[a, b]["device"] == "none")
        zone = nx.node_connected_component(solid, line)
        rest = nx.Graph(nx.restricted_view(graph, zone, []))
        if can_feed is None:
            rest.add_edges_from(tie for tie in self.ties if not zone & set(tie))
        fed = nx.node_connected_component(rest, "grid")
        if can_feed is not None:
            fed |= self._fed_within_limits(fed, zone, can_feed)
        off &= set(self.buses.index)
        return sorted(off & fed), sorted(off - fed)

    def _fed_within_limits(self, fed, zone, can_feed):
        tree = nx.bfs_tree(self.graph, "grid")
        found = set()
        for above, first in tree.edges:
            beyond = {first} | nx.descendants(tree, first)
            if self.graph.edges[above, first]["device"] in ("none", "grid") or beyond & zone:
                continue
            line = above if first in self.buses.index else first
            if any(set(tie) & beyond and set(tie) & fed and can_feed(line, k) for k, tie in enumerate(self.ties)):
                found |= beyond
        return found

    def expected(self, can_feed=None):
        """The interruptions and the hours off in a year, by bus."""
        number = dict.fromkeys(self.buses.index, 0.0)
        hours = dict(number)
        for row in self.lines:
            switched, waiting = self.after_a_fault(row.line, can_feed)
            for bus in switched + waiting:
                number[bus] += row.failures_per_year
                off = row.repair_hours if bus in waiting else min(SWITCHING_HOURS, row.repair_hours)
                hours[bus] += row.failures_per_year * off
        return pd.Series(number), pd.Series(hours)

    def ens_kwh(self, can_feed=None):
        return float(self.expected(can_feed)[1] @ self.buses.average_kw)

    def simulated(self, years, seed):
        """SAIFI, SAIDI and ENS in each of so many years, with faults at random times and repairs of random length."""
        rng = np.random.default_rng(seed)
        share = self.buses.customers / self.buses.customers.sum()
        found = np.zeros((years, 3))
        for row in self.lines:
            switched, waiting = self.after_a_fault(row.line)
            times = np.cumsum(rng.exponential(1 / row.failures_per_year, int(2 * years * row.failures_per_year)))
            year = times[times < years].astype(int)
            repair = row.repair_hours * rng.uniform(0.5, 1.5, len(year))
            for buses, hours in [(switched, np.minimum(repair, SWITCHING_HOURS)), (waiting, repair)]:
                np.add.at(found[:, 0], year, share[buses].sum())
                np.add.at(found[:, 1], year, share[buses].sum() * hours)
                np.add.at(found[:, 2], year, self.buses.average_kw[buses].sum() * hours)
        return found

    def free_ends(self):
        """The ends of lines that have no device, and no fuse between them and the source."""
        found = []
        for row, end in product(self.lines, ("from", "to")):
            bus = getattr(row, f"{end}_bus")
            path = min((nx.shortest_path(self.graph, node, "grid") for node in (bus, row.line)), key=len)
            is_fused = any(self.graph.edges[edge]["device"] == "fuse" for edge in nx.utils.pairwise(path))
            if getattr(row, f"{end}_device") == "none" and not is_fused:
                found.append({"line": row.line, "end": end})
        return found


def least_cost(tables, switch_price, price_per_kwh):
    """By trying every set of switches."""
    ends = Feeders(tables).free_ends()
    plans = [list(compress(ends, chosen)) for chosen in product([0, 1], repeat=len(ends))]
    return min(
        switch_price * len(plan) + price_per_kwh * Feeders(with_switches(tables, plan)).ens_kwh() for plan in plans
    )
