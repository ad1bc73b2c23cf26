"""Annealing by the two quick models of the cost. A power flow puts their currents right after each stage."""

from collections.abc import Iterator

import numpy as np

from expt.search import jit
from expt.search.expansion import pricing_kernels, sketch_kernels, wander_kernels
from expt.search.expansion.polish import COOLING, STAGES, Neighbourhood
from expt.search.expansion.sketch_kernels import Prices, Sketch

MOVES_A_CALL = 100_000  # bounds the time between looks at the clock
COLD = 0.02  # the last temperature of a sketch, over the mean cost of a line
HARDENING = 30  # its last price of an overload, over the first


def prepare_wander(near: Neighbourhood) -> None:
    jit.prepare(wander_kernels.wander, near.e, near.tree, near.scratch, 0, 0.0, jit.stream(0))


def prepare_sketch(near: Neighbourhood) -> None:
    state, prices = Sketch(*np.zeros((3, 1))), Prices(0.0, 0.0)
    jit.prepare(sketch_kernels.sketch, near.e, near.tree, near.scratch, state, prices, 0, 0.0, jit.stream(0))


def _calls(near: Neighbourhood, moves: int) -> Iterator[tuple[float, int]]:
    """How far the cooling has come, from 0 to 1, and the moves to make there."""
    for stage in near.watch.stages(STAGES):
        for some in near.watch.portions(moves // STAGES, MOVES_A_CALL):
            yield stage / (STAGES - 1), some
            pricing_kernels.refresh(*near.all)
            near.moves += some


def wander(near: Neighbourhood, moves: int, heat: float, random: jit.Stream) -> None:
    """Anneal the losses alone, from `heat` times the mean cost of a line."""
    first = heat * near.line_cost() / near.e.cost_per_pu.sum()
    for done, some in _calls(near, moves):
        wander_kernels.wander(near.e, near.tree, near.scratch, some, first * COOLING**-done, random)


def sketch(near: Neighbourhood, moves: int, heat: float, hardness: float, random: jit.Stream) -> None:
    """Anneal all costs, for the substations allowed.

    At first an overload of one bus's load costs as much as `hardness` lines; it gets dearer as the search cools.
    """
    e, scale = near.e, near.line_cost()
    state, bus_current = Sketch(*np.zeros((3, len(e.load)))), max(np.hypot(*e.load.T).mean() * e.factor.max(), 1e-12)
    for done, some in _calls(near, moves):
        prices = Prices(float(scale / bus_current * hardness * HARDENING**done), scale)
        temperature = scale * heat * (COLD / heat) ** done
        sketch_kernels.sketch(e, near.tree, near.scratch, state, prices, some, temperature, random)
