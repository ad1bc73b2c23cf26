"""What the kernels work on: a spanning tree for each stage, what its edges carry, and room to price a change."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from expt.problems.stages.horizon import Horizon, Ladders
from expt.search import radial
from expt.search.jit import inlined, zeros

FREE = -1  # in `pinned`: the edge takes the option that is cheapest over all stages


class Layout(NamedTuple):
    """A plan. The trees span every bus, and an edge that leads to no wanted bus is not in service."""

    parent: Int[np.ndarray, "stages buses"]
    edge: Int[np.ndarray, "stages buses"]  # from the parent
    spare: Int[np.ndarray, "stages spare"]  # the usable edges that are open
    option: Int[np.ndarray, "edges stages"]
    pinned: Int[np.ndarray, "edges stages"]  # the option that a line must take to hold the voltage up, or FREE


class Burden(NamedTuple):
    """What each edge carries away from the root. A second row for each holds what it would after a move."""

    current: Complex[np.ndarray, "2*edges stages"]
    toll: Float[np.ndarray, "2*edges stages"]  # of the buses beyond it, on their voltage drop
    wanted: Int[np.ndarray, "2*edges stages"]  # how many such buses lie beyond it
    cost: Float[np.ndarray, " 2*edges"]
    own_toll: Float[np.ndarray, "stages buses"]
    allowed: Int[np.ndarray, "stages stations"]  # the option of each station that is taken as paid for, or UNUSED


class Shortcuts(NamedTuple):
    """To see at a glance that a line's cheapest option is also its best."""

    cheapest: Int[np.ndarray, " edges"]
    extra_usd: Float[np.ndarray, " edges"]  # the least that any other costs more
    r_spread: Float[np.ndarray, " edges"]  # the most by which any other differs
    x_spread: Float[np.ndarray, " edges"]


class Sequences(NamedTuple):
    """Room to find the cheapest sequence of an edge's options."""

    ahead: Float[np.ndarray, " options+1"]  # the least cost of the later stages, by what is built
    running: Float[np.ndarray, " options"]
    best: Int[np.ndarray, "stages options+1"]
    chosen: Int[np.ndarray, " stages"]
    unpinned: Int[np.ndarray, " stages"]


class Move(NamedTuple):
    """An exchange in one or more stages, between its pricing and its making."""

    loop: Int[np.ndarray, "2 buses"]  # on each side, the buses from that end of the edge up to where the paths meet
    mark: Int[np.ndarray, " buses"]  # the number of the last search that passed each bus
    touched: Int[np.ndarray, " edges"]
    stamp: Int[np.ndarray, " edges"]  # the number of the last move that touched each edge
    end: Int[np.ndarray, " stages"]  # the end of the closing edge that gets a new parent, or -1 if the stage stays
    counter: Int[np.ndarray, " 1"]
    work: Int[np.ndarray, " 1"]  # so far, in the time that it takes to sweep one bus


class Sweeps(NamedTuple):
    """The buses in service in each stage, as nodes of the radial sweep. Node 0 is the root."""

    trees: radial.Tree  # with a row for each stage
    flows: radial.Flow
    size: Int[np.ndarray, " stages"]
    bus: Int[np.ndarray, "stages nodes"]
    arc: Int[np.ndarray, "stages nodes"]
    line_g: Float[np.ndarray, "stages nodes"]  # the part of the conductance to earth that is a loss in lines
    solved: Int[np.ndarray, " stages"]
    stale: Int[np.ndarray, " stages"]
    node: Int[np.ndarray, " buses"]
    path: Int[np.ndarray, " buses"]
    beyond: Float[np.ndarray, "2 nodes"]  # for sums towards the root


def empty_layout(horizon: Horizon) -> Layout:
    (stages, buses), edges = horizon.drawn.shape, len(horizon.ends)
    spare = int(horizon.usable.sum()) - buses + 1
    return Layout(*zeros(2, stages, buses), zeros(stages, spare), *zeros(2, edges, stages))  # type: ignore[call-arg]


def empty_burden(horizon: Horizon) -> Burden:
    (stages, buses), rows = horizon.drawn.shape, 2 * len(horizon.ends)
    return Burden(
        current=zeros(rows, stages, dtype=complex),
        toll=zeros(rows, stages, dtype=float),
        wanted=zeros(rows, stages),
        cost=zeros(rows, dtype=float),
        own_toll=zeros(stages, buses, dtype=float),
        allowed=zeros(*horizon.barred.shape),
    )


def shortcuts(ladders: Ladders) -> Shortcuts:
    edges, places = np.arange(len(ladders.first)), np.arange(ladders.r.shape[1])
    first_usd = ladders.change_usd[edges, ladders.first]
    cheapest = first_usd.argmin(axis=1)
    others = (places != cheapest[:, None]) & (places < ladders.count[:, None])
    with np.errstate(invalid="ignore"):
        extra_usd = np.fmin(first_usd - first_usd.min(axis=1, keepdims=True), ladders.change_usd[edges, cheapest])
    r, x = ((others * np.abs(each - each[edges, cheapest, None])).max(axis=1) for each in (ladders.r, ladders.x))
    return Shortcuts(cheapest, np.where(others, extra_usd, np.inf).min(axis=1), r, x)


def empty_sequences(ladders: Ladders) -> Sequences:
    stages, options = len(ladders.discount), ladders.r.shape[1]
    ahead, running = zeros(options + 1, dtype=float), zeros(options, dtype=float)
    return Sequences(ahead, running, zeros(stages, options + 1), zeros(stages), np.full(stages, FREE))


def empty_move(horizon: Horizon) -> Move:
    (stages, buses), edges = horizon.drawn.shape, len(horizon.ends)
    return Move(zeros(2, buses), zeros(buses), zeros(edges), zeros(edges), zeros(stages), zeros(1), zeros(1))


def empty_sweeps(horizon: Horizon) -> Sweeps:
    stages, buses = horizon.drawn.shape
    return Sweeps(
        trees=radial.Tree(zeros(stages, buses), *zeros(5, stages, buses, dtype=float)),
        flows=radial.empty_flow(stages, buses),
        size=zeros(stages),
        bus=zeros(stages, buses),
        arc=zeros(stages, buses),
        line_g=zeros(stages, buses, dtype=float),
        solved=zeros(stages),
        stale=zeros(stages),
        node=zeros(buses),
        path=zeros(buses),
        beyond=zeros(2, buses, dtype=float),
    )


@inlined
def copy_table(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inlined
def copy_layout(source: Layout, target: Layout) -> None:
    for table in range(len(source)):
        copy_table(source[table], target[table])
