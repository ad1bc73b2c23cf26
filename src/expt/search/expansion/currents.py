"""Annealing at constant currents. It cools in a fixed number of moves, and a power flow renews the currents often."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from expt.search import jit
from expt.search.expansion import current_kernels
from expt.search.expansion.current_kernels import Currents
from expt.search.expansion.polish import COOLING, STAGES, Neighbourhood

MOVES_A_CALL = 100_000  # bounds the time between looks at the clock
LAST_TEMPERATURE = 0.02  # in mean costs of a line: hardly a move that costs more is still taken
OVERLOAD_RISE = 30  # the last price of an overload over the first: early on, the search may cross overloaded plans


class Schedule(NamedTuple):
    """How an annealing starts, in mean costs of a line."""

    temperature: float
    overload_price: float  # of the current of a mean bus


def _empty_model(near: Neighbourhood) -> Currents:
    buses = len(near.edges.load)
    return Currents(jit.zeros(buses, dtype=complex), *jit.zeros(4, buses, dtype=float))


def prepare(near: Neighbourhood, annealing: jit.Kernel) -> None:
    with near.watch.compiling():
        jit.prepare(annealing, near.edges, near.layout, _empty_model(near), 0, 0.0, jit.stream(0))


def _calls(near: Neighbourhood, moves: int) -> Iterator[tuple[float, int]]:
    """How far the cooling has come, from 0 to 1, and the moves to make there."""
    for stage in near.watch.stages(STAGES):
        for some in near.watch.portions(moves // STAGES, MOVES_A_CALL):
            yield stage / (STAGES - 1), some
            near.reprice()
            near.moves += some


def anneal_losses(near: Neighbourhood, moves: int, temperature: float, random: jit.Stream) -> None:
    """From a temperature in mean costs of a line."""
    model, first_pu = _empty_model(near), temperature * near.mean_line_cost() / near.edges.cost_per_pu.sum()
    for done, some in _calls(near, moves):
        current_kernels.anneal_losses(near.edges, near.layout, model, some, first_pu * COOLING**-done, random)


def anneal_costs(near: Neighbourhood, moves: int, schedule: Schedule, random: jit.Stream) -> None:
    """For the substations that the layout allows."""
    edges, scale, model = near.edges, near.mean_line_cost(), _empty_model(near)
    bus_current = max(float(np.abs(edges.load).mean() * edges.factor.max()), 1e-12)
    for done, some in _calls(near, moves):
        overload_price = scale / bus_current * schedule.overload_price * OVERLOAD_RISE**done
        model = model._replace(overload_price=overload_price, toll_step=scale)
        temperature = scale * schedule.temperature * (LAST_TEMPERATURE / schedule.temperature) ** done
        current_kernels.anneal_costs(edges, near.layout, model, some, temperature, random)
