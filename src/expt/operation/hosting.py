"""Hosting capacity: the most that can be added at one bus alone, at unity power factor and in full in every case.

No limit may break, and none that is broken may get worse by more than a tolerance. Every bus is bisected by AC power
flow, in batches.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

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
BLOCK, LEAST_BLOCK = 500, 32  # buses that are bisected together
BLOCK_CELLS = 1_500_000  # those buses × all buses, at most: the clock is looked at before each such flow
SIGNS = {"generation": 1, "load": -1}
LOW, HIGH, LOADING = range(3)  # a limit's number is its kind × the number of buses + its bus, or its line
COLLAPSE = -1
# For buses and the kW fed in at each: how far the worst limit is beyond what is allowed, that limit's number, and how
# much worse any limit has got that may not get worse at all.
Probe = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


class Tolerance(NamedTuple):
    """How much worse a limit may get that is broken already."""

    voltage_pu: float = 0.0
    loading_percent: float = 0.0  # points


NO_TOLERANCE = Tolerance()


class OutOfTime(Exception):
    pass


def _allowed(before: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """How far beyond each limit the network may be, from how far it is today."""
    return np.where(before > 0, before + tolerance, 0.0)


def _judged(excess: Float[Array, "limits batch"], allowed: Array, solved: Array) -> tuple[Array, Array, Array]:
    beyond = excess - allowed
    worse = (beyond * (allowed > 0)).max(axis=0)
    where = jnp.where if isinstance(excess, jax.Array) else np.where
    return where(solved, beyond.max(axis=0), np.inf), where(solved, beyond.argmax(axis=0), COLLAPSE), worse


@jitted
def _excess(case: batch.Loaded, nodes: Int[Array, " batch"], kw: Float[Array, " batch"]) -> tuple[Array, Array]:
    """How far each limit is broken: in pu, or as a share of the limit on loading."""
    fed = (jnp.arange(len(case.start2))[:, None] == nodes) * kw / KVA
    flow = flows.solve(case.feeder._replace(p=case.feeder.p - fed), case.start2)
    voltage = jnp.sqrt(flow.voltage2)
    sides = jnp.sqrt(case.lowest2) - voltage, voltage - jnp.sqrt(case.highest2), jnp.sqrt(case.loading2(flow)) - 1
    return jnp.maximum(jnp.concatenate(sides), -1), flow.converged


@jitted
def _probe(case: batch.Loaded, allowed: Array, nodes: Array, kw: Array) -> tuple[Array, Array, Array]:
    excess, solved = _excess(case, nodes, kw)
    return _judged(excess, allowed, solved)


def _tolerances(state: State, limits: Limits, tolerance: Tolerance) -> np.ndarray:
    """By the number of each limit. Those of the substations follow the lines', from the last bus."""
    count = len(state.grid.buses)
    limit_percent = np.append(limits.loading_in(state), np.full(count, 100 * (state.case.max_loading or 1)))
    return np.append(np.full(2 * count, tolerance.voltage_pu), tolerance.loading_percent / limit_percent)


def _radial_probe(state: State, limits: Limits, tolerance: Tolerance, pool: ThreadPoolExecutor, watch: Watch) -> Probe:
    case = jax.device_put(jax.tree.map(lambda values: values[0], batch.tabulate([state], limits)))
    forest, count = state.flow.forest, len(state.grid.buses)
    node, tile = batch.nodes_of(forest), min(case.tile, count)
    before = np.asarray(_excess(case, np.zeros(1, int), np.zeros(1))[0])
    bus = np.append(0, forest.order)
    rated = np.where(forest.line[bus] < 0, -1 - bus, forest.line[bus]) % (count + len(state.grid.lines.ids))
    numbers = np.concatenate([LOW * count + bus, HIGH * count + bus, LOADING * count + rated, [COLLAPSE]])
    allowed = jax.device_put(_allowed(before, _tolerances(state, limits, tolerance)[numbers[:-1], None]))
    _probe(case, allowed, np.zeros(tile, int), np.zeros(tile))  # compiled here, and not in the pool

    def probe(buses: np.ndarray, kw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if watch.due():
            raise OutOfTime
        tiles = np.minimum(np.arange(-(-len(buses) // tile) * tile), len(buses) - 1).reshape(-1, tile)
        found = pool.map(lambda rows: jax.device_get(_probe(case, allowed, node[buses[rows]], kw[rows])), tiles)
        beyond, worst, worse = (np.concatenate(parts)[: len(buses)] for parts in zip(*found, strict=True))
        return beyond, numbers[worst], worse

    return probe


def _exact_probe(state: State, limits: Limits, tolerance: Tolerance, watch: Watch) -> Probe:
    """One flow at a time, for a network with loops."""

    def excess(now: State) -> np.ndarray:
        voltage, (low, high) = now.flow.voltage_pu, limits.band_pu.T
        supplies = supply_loading_percent(now)[::-1] / 100 / (now.case.max_loading or 1)
        loading = np.append(now.flow.loading_percent / limits.loading_in(now), supplies) - 1
        return np.nan_to_num(np.concatenate([low - voltage, voltage - high, loading]) - SLACK, nan=-1, neginf=-1)

    def probe(buses: np.ndarray, kw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found = []
        for bus, power in zip(buses, kw, strict=True):
            if watch.due():
                raise OutOfTime
            fed = state.grid.generation_pu + (np.arange(len(state.grid.buses)) == bus) * power / KVA
            now = State(state.case, grid := replace(state.grid, generation_pu=fed), solve(grid, state.flow.forest))
            found.append(_judged(excess(now), allowed, now.flow.converged))  # type: ignore[arg-type]
        return tuple(map(np.array, zip(*found, strict=True)))  # type: ignore[return-value]

    allowed = _allowed(excess(state), _tolerances(state, limits, tolerance))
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
    # Where half of it worsens a broken limit too, all that was found is rounding.
    worse = probe(buses, sign * low / 2)[2] if len(short) else low
    unit = 10 ** (np.floor(np.log10(low)) - DIGITS + 1)
    return short, np.where((low > LEAST_KW) & ~(worse > SLACK / 8), (low // unit * unit).round(8), 0.0), limit


def _capacities(
    states: list[State], probes: list[Probe], buses: np.ndarray, sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """The kW that each of these buses can take in every case, and what limits it."""
    kw, limited_by = np.full(len(buses), MOST_KW), np.full(len(buses), "", object)
    net_load = np.array([(state.grid.load_pu - state.grid.generation_pu).real.sum() for state in states])
    # The case that is likeliest to bind comes first, so that the others mostly need one flow.
    for k in np.argsort(sign * net_load, kind="stable"):
        if len(rows := np.flatnonzero(kw > 0)):
            short, found, limit = _bisect(probes[k], buses[rows], sign, kw[rows])
            kw[rows[short]] = found
            limited_by[rows[short]] = [f"{_limit_name(states[k].grid, each)}, {states[k].case.when}" for each in limit]
    return np.where(kw < MOST_KW, kw, np.nan), limited_by


def hosting(states: list[State], limits: Limits, watch: Watch, tolerance: Tolerance = NO_TOLERANCE) -> pd.DataFrame:
    """By bus, of the file's own that are fed. On-load taps stay where they are in each case."""
    grid = states[0].grid
    fed = np.flatnonzero((states[0].flow.forest.source >= 0) & ~grid.is_internal)
    table = pd.DataFrame({"bus": np.array(grid.buses)[fed]}, fed)
    for kind in SIGNS:
        table[f"{kind}_kw"] = np.nan
        table[f"{kind}_limited_by"] = STOPPED
    is_meshed = any(state.flow.forest.spare for state in states)
    size = LEAST_BLOCK if is_meshed else int(np.clip(BLOCK_CELLS // len(grid.buses), LEAST_BLOCK, BLOCK))
    work = list(product(range(0, len(fed), size), SIGNS))
    with ThreadPoolExecutor(2) as pool, suppress(OutOfTime):
        with watch.compiling():
            probes = [
                _exact_probe(state, limits, tolerance, watch)
                if is_meshed
                else _radial_probe(state, limits, tolerance, pool, watch)
                for state in states
            ]
        for done, (first, kind) in enumerate(work, 1):
            buses = fed[first : first + size]
            kw, limited_by = _capacities(states, probes, buses, SIGNS[kind])
            table.loc[buses, f"{kind}_kw"] = kw
            table.loc[buses, f"{kind}_limited_by"] = limited_by
            watch.progress(done / len(work), states[0].flow.loss_kw)
    return table
