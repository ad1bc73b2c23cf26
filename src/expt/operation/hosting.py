"""Hosting capacity: the most that can be added at one bus alone, at unity power factor and in full in every case.

No limit may break, and none that is broken may get worse. Every bus is bisected by AC power flow, in batches.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import Array, jax, jitted, jnp
from expt.networks.grid import KVA, Grid
from expt.operation import batch
from expt.operation.limits import SLACK, Limits, supply_loading_percent
from expt.operation.states import State
from expt.powerflow import batch as flows
from expt.powerflow.plain import solve
from expt.watch import Watch

LEAST_KW, MOST_KW = 1e-3, 1e7  # less counts as none, and more as no limit
STOPPED = "not found: the run was stopped"
PRECISION, DIGITS = 0.0035, 4  # of the bisection, and of the figure, which is rounded down: 0.5% together
BLOCK = 500  # buses between looks at the clock
LOW, HIGH, LOADING = range(3)  # a limit's number is its kind × the number of buses + its bus, or its line
COLLAPSE = -1
# For buses and the kW fed in at each: how far the worst limit is beyond what is allowed, that limit's number, and how
# much worse any limit has got that was broken before.
Probe = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def _judged(excess: Float[Array, "limits batch"], before: Array, solved: Array) -> tuple[Array, Array, Array]:
    beyond = excess - before.clip(0)
    worse = (beyond * (before > 0)).max(axis=0)
    where = jnp.where if isinstance(excess, jax.Array) else np.where
    return where(solved, beyond.max(axis=0), np.inf), where(solved, beyond.argmax(axis=0), COLLAPSE), worse


@jitted
def _excess(case: batch.Loaded, nodes: Int[Array, " batch"], kw: Float[Array, " batch"]) -> tuple[Array, Array]:
    fed = (jnp.arange(len(case.start2))[:, None] == nodes) * kw / KVA
    flow = flows.solve(case.feeder._replace(p=case.feeder.p - fed), case.start2)
    sides = (case.lowest2 - flow.voltage2) / 2, (flow.voltage2 - case.highest2) / 2, (case.loading2(flow) - 1) / 2
    return jnp.maximum(jnp.concatenate(sides), -1), flow.converged


@jitted
def _probe(case: batch.Loaded, before: Array, nodes: Array, kw: Array) -> tuple[Array, Array, Array]:
    excess, solved = _excess(case, nodes, kw)
    return _judged(excess, before, solved)


def _radial_probe(state: State, limits: Limits, pool: ThreadPoolExecutor) -> Probe:
    case = jax.device_put(jax.tree.map(lambda values: values[0], batch.tabulate([state], limits)))
    forest, count = state.flow.forest, len(state.grid.buses)
    node, tile = batch.nodes_of(forest), min(case.tile, count)
    before = _excess(case, np.zeros(1, int), np.zeros(1))[0]
    bus = np.append(0, forest.order)
    rated = np.where(forest.line[bus] < 0, -1 - bus, forest.line[bus]) % (count + len(state.grid.lines.ids))
    numbers = np.concatenate([LOW * count + bus, HIGH * count + bus, LOADING * count + rated, [COLLAPSE]])

    def probe(buses: np.ndarray, kw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        tiles = np.minimum(np.arange(-(-len(buses) // tile) * tile), len(buses) - 1).reshape(-1, tile)
        found = pool.map(lambda rows: jax.device_get(_probe(case, before, node[buses[rows]], kw[rows])), tiles)
        beyond, worst, worse = (np.concatenate(parts)[: len(buses)] for parts in zip(*found, strict=True))
        return beyond, numbers[worst], worse

    return probe


def _exact_probe(state: State, limits: Limits) -> Probe:
    """One flow at a time, for a network with loops."""

    def excess(now: State) -> np.ndarray:
        voltage, (low, high) = now.flow.voltage_pu, limits.band_pu.T
        supplies = supply_loading_percent(now)[::-1] / 100 / (now.case.max_loading or 1)
        loading = np.append(now.flow.loading_percent / limits.loading_in(now), supplies) - 1
        return np.nan_to_num(np.concatenate([low - voltage, voltage - high, loading]) - SLACK, nan=-1, neginf=-1)

    def probe(buses: np.ndarray, kw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found = []
        for bus, power in zip(buses, kw, strict=True):
            fed = state.grid.generation_pu + (np.arange(len(state.grid.buses)) == bus) * power / KVA
            now = State(state.case, grid := replace(state.grid, generation_pu=fed), solve(grid, state.flow.forest))
            found.append(_judged(excess(now), before, now.flow.converged))  # type: ignore[arg-type]
        return tuple(map(np.array, zip(*found, strict=True)))  # type: ignore[return-value]

    before = excess(state)
    return probe


def _limit_name(grid: Grid, number: int) -> str:
    count, lines = len(grid.buses), len(grid.lines.ids)
    if number == COLLAPSE:
        return "voltage collapse"
    if number < LOADING * count:
        return f"{'low' if number < count else 'high'} voltage at {grid.bus_label(number % count)}"
    if (line := number - LOADING * count) < lines:
        return f"loading of {grid.line_label(line)}"
    return f"capacity of the substation at {grid.bus_label(count + lines - 1 - line)}"  # counted from the end


def _bisect(
    probe: Probe, buses: np.ndarray, sign: int, most_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the buses that cannot take `most_kw`, with what they can, and the limit that stops them."""
    beyond, limit, _ = probe(buses, sign * most_kw)
    short = np.flatnonzero(beyond > SLACK / 2)
    buses, low, high, limit = buses[short], np.full(len(short), LEAST_KW), most_kw[short], limit[short]
    while len(rows := np.flatnonzero(high > low * (1 + PRECISION))):
        middle = np.sqrt(low[rows] * high[rows])
        beyond, worst, _ = probe(buses[rows], sign * middle)
        fits = beyond <= SLACK / 2
        low[rows[fits]], high[rows[~fits]], limit[rows[~fits]] = middle[fits], middle[~fits], worst[~fits]
    # Where half of it worsens a broken limit too, all that was found is the tolerance.
    worse = probe(buses, sign * low / 2)[2] if len(short) else low
    unit = 10 ** (np.floor(np.log10(low)) - DIGITS + 1)
    return short, np.where((low > LEAST_KW) & ~(worse > SLACK / 8), (low // unit * unit).round(8), 0.0), limit


def hosting(states: list[State], limits: Limits, watch: Watch) -> pd.DataFrame:
    """By bus, of those that are fed. On-load taps stay where they are in each case."""
    grid, fed = states[0].grid, np.flatnonzero(states[0].flow.forest.source >= 0)
    table = pd.DataFrame({"bus": np.array(grid.buses)[fed]}, fed)
    net_load = [(state.grid.load_pu - state.grid.generation_pu).real.sum() for state in states]
    blocks = np.array_split(np.arange(len(fed)), -(-len(fed) // BLOCK))
    with ThreadPoolExecutor(2) as pool:
        with watch.compiling():
            probes = [
                _exact_probe(s, limits) if s.flow.forest.spare else _radial_probe(s, limits, pool) for s in states
            ]
            probes[0](fed[:1], np.zeros(1))
        for turn, (kind, sign) in enumerate([("generation", 1), ("load", -1)]):
            kw, limited_by = np.full(len(fed), MOST_KW), np.full(len(fed), "", object)
            for done, block in enumerate(blocks):
                if watch.due():
                    kw[block], limited_by[block] = MOST_KW, STOPPED
                    continue
                # The case that is likeliest to bind comes first, so that the others mostly need one flow.
                for k in np.argsort(sign * np.array(net_load), kind="stable"):
                    if len(rows := block[kw[block] > 0]):
                        short, found, limit = _bisect(probes[k], fed[rows], sign, kw[rows])
                        kw[rows[short]] = found
                        limited_by[rows[short]] = [
                            f"{_limit_name(grid, each)}, {states[k].case.when}" for each in limit
                        ]
                watch.progress((turn + (done + 1) / len(blocks)) / 2, states[0].flow.loss_kw)
            table[f"{kind}_kw"], table[f"{kind}_limited_by"] = np.where(kw < MOST_KW, kw, np.nan), limited_by
    return table
