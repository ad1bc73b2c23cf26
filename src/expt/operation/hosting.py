"""Hosting capacity: the most that can be added at one bus alone, at unity power factor and in full in every case.

No limit may be violated, and none that is already may get worse by more than a tolerance. Every bus is
bisected by AC power flow, in batches.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.clock import Clock
from expt.compilation import Array, jax, jitted, jnp
from expt.networks.grid import KVA, Grid
from expt.operation.assessment import Assessment
from expt.operation.criteria import SLACK, Criteria
from expt.operation.exact import State, solved
from expt.operation.population import RadialGrid, radial_grid
from expt.operation.radial import MARGIN
from expt.operation.snapshots import Snapshots
from expt.operation.violations import tested
from expt.powerflow import operating

MIN_KW = 1e-3  # less counts as none
MAX_KW = 1e7  # more counts as no limit
STOPPED = "not found: the run was stopped"
PRECISION = 0.0035  # of the bisection
DIGITS = 4  # of the figure, which is rounded down: with the precision, 0.5% in all
BLOCK = 500  # buses that are bisected together
MIN_BLOCK = 32
BLOCK_CELLS = 1_500_000  # those buses × all buses, at most: the clock is looked at before each such flow
SIGNS = {"generation": 1, "load": -1}
# Limits are numbered as `violations.tested` has them: low voltages, high voltages, branches, and then substations.
COLLAPSE = -1


class Probed(NamedTuple):
    """What feeding in some power does, for each of several buses alone."""

    excess: Float[np.ndarray, " buses"]  # how far the worst limit is beyond what is allowed
    limit: Int[np.ndarray, " buses"]  # its number
    worsening: Float[np.ndarray, " buses"]  # the most of any limit that is violated today


Probe = Callable[[np.ndarray, np.ndarray], Probed]  # from the buses, and the kW fed in at each


class Tolerance(NamedTuple):
    """How much worse a limit may get that is violated already."""

    voltage_pu: float = 0.0
    loading_percent: float = 0.0  # points


NO_TOLERANCE = Tolerance()


class OutOfTime(Exception):
    pass


def _excess(state: State, criteria: Criteria) -> Float[np.ndarray, " limits"]:
    return np.concatenate([each.excess for each in tested(state, criteria).values()])


@jitted
def _probe(grid: RadialGrid, is_eased: Array, bus: Int[Array, " batch"], kw: Array) -> tuple[Array, Array, Array]:
    """The fields of `Probed`, with the limits numbered by kind and node."""
    model = grid.model
    nodes = grid.nodes_in(0)
    fed_in = operating.FedIn(p=(nodes.bus == bus) * kw / KVA)
    found = operating.operate(model, 0, nodes, fed_in, grid.start2[0])
    excess = jnp.concatenate(operating.excess(model, 0, nodes, found)) + MARGIN
    beyond = jnp.where(found.flow.converged, excess.max(axis=0), jnp.inf)
    return beyond, jnp.where(found.flow.converged, excess.argmax(axis=0), COLLAPSE), (excess * is_eased).max(axis=0)


def _radial_probe(state: State, criteria: Criteria, is_eased: np.ndarray, pool: Executor, clock: Clock) -> Probe:
    buses = len(state.grid.buses)
    lines = len(state.grid.lines.ids)
    held = replace(criteria, snapshots=Snapshots.of([replace(state.case, as_given=True)]), shown=1)
    radial = radial_grid(state.grid, held, [state])
    bus = np.minimum(radial.nodes.bus[0, :, 0], buses - 1)  # the root has no limit
    line = radial.feeding_line(0)[bus]
    numbers = np.concatenate([bus, buses + bus, 2 * buses + np.where(line < 0, lines + bus, line), [COLLAPSE]])
    tables = jax.device_put((radial, is_eased[numbers[:-1], None]))
    tile = min(radial.tile, buses)
    _probe(*tables, np.zeros(tile, int), np.zeros(tile))  # compiled here, and not in the pool

    def probe(at: np.ndarray, kw: np.ndarray) -> Probed:
        if clock.due():
            raise OutOfTime
        padded = math.ceil(len(at) / tile) * tile
        tiles = np.minimum(np.arange(padded), len(at) - 1).reshape(-1, tile)
        found = pool.map(lambda rows: jax.device_get(_probe(*tables, at[rows], kw[rows])), tiles)
        beyond, worst, worse = (np.concatenate(parts)[: len(at)] for parts in zip(*found, strict=True))
        return Probed(beyond, numbers[worst], worse)

    return probe


def _exact_probe(state: State, criteria: Criteria, is_eased: np.ndarray, clock: Clock) -> Probe:
    """One flow at a time, for a network with loops."""
    grid = state.grid

    def probe(at: np.ndarray, kw: np.ndarray) -> Probed:
        beyond = np.full(len(at), np.inf)
        worst = np.full(len(at), COLLAPSE)
        worse = np.zeros(len(at))
        for row, (bus, power) in enumerate(zip(at, kw, strict=True)):
            if clock.due():
                raise OutOfTime
            generation_pu = grid.generation_pu.copy()
            generation_pu[bus] += power / KVA
            now = solved(state.case, grid.with_powers(grid.load_pu, generation_pu), state.flow.forest)
            if now.flow.converged:
                excess = _excess(now, criteria)
                beyond[row] = excess.max()
                worst[row] = excess.argmax()
                worse[row] = (excess * is_eased).max()
        return Probed(beyond, worst, worse)

    return probe


def _limit_name(grid: Grid, number: int) -> str:
    buses = len(grid.buses)
    lines = len(grid.lines.ids)
    if number == COLLAPSE:
        return "voltage collapse"
    if number < 2 * buses:
        return f"{'low' if number < buses else 'high'} voltage at {grid.bus_label(number % buses)}"
    if number < 2 * buses + lines:
        return f"loading of {grid.line_label(number - 2 * buses)}"
    return f"capacity of the substation at {grid.bus_label(number - 2 * buses - lines)}"


def _bisect(
    probe: Probe, buses: np.ndarray, sign: int, max_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the buses that cannot take `max_kw`, with what they can, and the limit that stops them."""
    beyond, limit, _ = probe(buses, sign * max_kw)
    short = np.flatnonzero(beyond > SLACK)
    buses = buses[short]
    low = np.full(len(short), MIN_KW)
    high = max_kw[short]
    limit = limit[short]
    while len(rows := np.flatnonzero(high > low * (1 + PRECISION))):
        middle = np.sqrt(low[rows] * high[rows])
        beyond, worst, _ = probe(buses[rows], sign * middle)
        fits = beyond <= SLACK
        low[rows[fits]] = middle[fits]
        high[rows[~fits]] = middle[~fits]
        limit[rows[~fits]] = worst[~fits]
    # Where half of it worsens a violation too, all that was found is rounding.
    is_real = low > MIN_KW
    if len(short):
        is_real &= ~(probe(buses, sign * low / 2).worsening > SLACK / 8)
    unit = 10 ** (np.floor(np.log10(low)) - DIGITS + 1)
    return short, np.where(is_real, (low // unit * unit).round(8), 0.0), limit


def _capacities(
    states: list[State], probes: list[Probe], buses: np.ndarray, sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """The kW that each of these buses can take in every case, and what limits it."""
    kw = np.full(len(buses), MAX_KW)
    limited_by = np.full(len(buses), "", object)
    net_load = np.array([(state.grid.load_pu - state.grid.generation_pu).real.sum() for state in states])
    # The case that is likeliest to bind comes first, so that the others mostly need one flow.
    for case in np.argsort(sign * net_load, kind="stable"):
        if len(rows := np.flatnonzero(kw > 0)):
            short, found, limit = _bisect(probes[case], buses[rows], sign, kw[rows])
            kw[rows[short]] = found
            limited_by[rows[short]] = [
                f"{_limit_name(states[case].grid, each)}, {states[case].case.when}" for each in limit
            ]
    return np.where(kw < MAX_KW, kw, np.nan), limited_by


def hosting(today: Assessment, clock: Clock, tolerance: Tolerance = NO_TOLERANCE) -> pd.DataFrame:
    """The hosting capacity of each fed bus of the file's own. On-load taps stay where they are in each case."""
    states = list(today.solved.values())
    criteria = today.no_worse(*tolerance)
    grid = states[0].grid
    fed = np.flatnonzero((states[0].flow.forest.source >= 0) & ~grid.is_internal)
    table = pd.DataFrame({"bus": np.array(grid.buses)[fed]}, fed)
    for kind in SIGNS:
        table[f"{kind}_kw"] = np.nan
        table[f"{kind}_limited_by"] = STOPPED
    is_meshed = any(state.flow.forest.spare for state in states)
    size = MIN_BLOCK if is_meshed else int(np.clip(BLOCK_CELLS // len(grid.buses), MIN_BLOCK, BLOCK))
    work = list(product(range(0, len(fed), size), SIGNS))
    with ThreadPoolExecutor(2) as pool, suppress(OutOfTime):
        with clock.compiling():
            probes = []
            for state in states:
                is_eased = _excess(state, today.criteria) > SLACK
                if is_meshed:
                    probes.append(_exact_probe(state, criteria, is_eased, clock))
                else:
                    probes.append(_radial_probe(state, criteria, is_eased, pool, clock))
        for done, (first, kind) in enumerate(work, 1):
            buses = fed[first : first + size]
            kw, limited_by = _capacities(states, probes, buses, SIGNS[kind])
            table.loc[buses, f"{kind}_kw"] = kw
            table.loc[buses, f"{kind}_limited_by"] = limited_by
            clock.progress(done / len(work), states[0].flow.loss_kw)
    return table
