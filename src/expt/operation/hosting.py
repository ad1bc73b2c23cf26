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
from jaxtyping import Bool, Float, Int

from expt.clock import Clock
from expt.compilation import Array, jax, jitted, jnp
from expt.networks.grid import KVA, Grid
from expt.operation.assessment import Assessment
from expt.operation.batched import BatchedFlow, Flows, batched_flow, limits_by_kind, stations_of
from expt.operation.criteria import SLACK, Criteria
from expt.operation.exact import State, Topology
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


def batched_probe(
    grid: Grid,
    flow: BatchedFlow,
    drawn: Float[np.ndarray, "2 buses 1"],
    held: Int[np.ndarray, "taps 1"],
    limits: dict[str, np.ndarray],
    is_eased: Bool[np.ndarray, " limits"],
    clock: Clock,
) -> Probe:
    """The probe of one state of a batched flow, with the limits as that has them."""
    branches_end = 2 * len(grid.buses) + len(grid.lines.ids)
    numbers = np.append(np.arange(branches_end), branches_end + stations_of(grid))

    def of_tile(at: np.ndarray, kw: np.ndarray) -> Probed:
        if clock.due():
            raise OutOfTime
        powers = np.tile(drawn, len(at))
        powers[0, at, np.arange(len(at))] -= kw / KVA
        flows = flow.of_tile(powers, np.tile(held, len(at)))
        excess = flows.excess(limits)
        is_solved = ~np.isnan(flows.loss_kw)
        worst = np.where(is_solved, numbers[excess.argmax(axis=0)], COLLAPSE)
        return Probed(excess.max(axis=0), worst, np.where(is_solved, excess[is_eased].max(axis=0, initial=0), 0))

    def probe(at: np.ndarray, kw: np.ndarray) -> Probed:
        tiles = [slice(first, first + flow.tile) for first in range(0, len(at), flow.tile)]
        return Probed._make(map(np.concatenate, zip(*(of_tile(at[some], kw[some]) for some in tiles), strict=True)))

    return probe


def _meshed_probe(state: State, criteria: Criteria, today: Criteria, clock: Clock) -> Probe:
    grid = state.grid
    held = replace(state.case, as_given=True)
    flow = batched_flow(Topology(grid), criteria, replace(state, case=held), len(grid.buses))
    drawn_pu = (grid.load_pu - grid.generation_pu)[:, None]
    limits = limits_by_kind(criteria.bounds(state.case, grid), grid)
    is_eased = Flows.of(state).excess(limits_by_kind(today.bounds(state.case, grid), grid))[:, 0] > SLACK
    drawn = np.stack([drawn_pu.real, drawn_pu.imag])
    return batched_probe(grid, flow, drawn, np.zeros((0, 1), int), limits, is_eased, clock)


def limit_name(grid: Grid, number: int) -> str:
    buses = len(grid.buses)
    lines = len(grid.lines.ids)
    if number == COLLAPSE:
        return "voltage collapse"
    if number < 2 * buses:
        return f"{'low' if number < buses else 'high'} voltage at {grid.bus_label(number % buses)}"
    if number < 2 * buses + lines:
        return f"loading of {grid.line_label(number - 2 * buses)}"
    return f"capacity of the substation at {grid.bus_label(number - 2 * buses - lines)}"


def bisect(probe: Probe, buses: np.ndarray, sign: int, max_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
            short, found, limit = bisect(probes[case], buses[rows], sign, kw[rows])
            kw[rows[short]] = found
            limited_by[rows[short]] = [
                f"{limit_name(states[case].grid, each)}, {states[case].case.when}" for each in limit
            ]
    return np.where(kw < MAX_KW, kw, np.nan), limited_by


def blank(state: State) -> pd.DataFrame:
    """The table before any capacity is found, indexed as in the grid."""
    fed = np.flatnonzero((state.flow.forest.source >= 0) & ~state.grid.is_internal)
    table = pd.DataFrame({"bus": np.array(state.grid.buses)[fed]}, fed)
    for kind in SIGNS:
        table[f"{kind}_kw"] = np.nan
        table[f"{kind}_limited_by"] = STOPPED
    return table


def hosting(today: Assessment, clock: Clock, tolerance: Tolerance = NO_TOLERANCE) -> pd.DataFrame:
    """The hosting capacity of each fed bus of the file's own. On-load taps stay where they are in each case."""
    states = list(today.solved.values())
    criteria = today.no_worse(*tolerance)
    grid = states[0].grid
    table = blank(states[0])
    fed = table.index.to_numpy()
    is_meshed = any(state.flow.forest.spare for state in states)
    size = MIN_BLOCK if is_meshed else int(np.clip(BLOCK_CELLS // len(grid.buses), MIN_BLOCK, BLOCK))
    work = list(product(range(0, len(fed), size), SIGNS))
    with ThreadPoolExecutor(2) as pool, suppress(OutOfTime):
        with clock.compiling():
            probes = []
            for state in states:
                if is_meshed:
                    probes.append(_meshed_probe(state, criteria, today.criteria, clock))
                else:
                    is_eased = _excess(state, today.criteria) > SLACK
                    probes.append(_radial_probe(state, criteria, is_eased, pool, clock))
        for done, (first, kind) in enumerate(work, 1):
            buses = fed[first : first + size]
            kw, limited_by = _capacities(states, probes, buses, SIGNS[kind])
            table.loc[buses, f"{kind}_kw"] = kw
            table.loc[buses, f"{kind}_limited_by"] = limited_by
            clock.progress(done / len(work), states[0].flow.loss_kw)
    return table
