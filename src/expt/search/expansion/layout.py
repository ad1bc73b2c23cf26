"""What the kernels work on: the plan being changed, and room to price a change before it is kept."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.problems.expansion.edges import Edges
from expt.search import radial
from expt.search.jit import inlined, zeros

BY_RULE = -1  # in `pinned`: the line takes the conductor of least cost that carries its current
AS_NEEDED = -2  # in `allowed`: the station takes its cheapest option that suffices


class Scores(NamedTuple):
    """Of the tree that each station feeds."""

    investment: Float[np.ndarray, " stations"]
    losses: Float[np.ndarray, " stations"]
    penalty: Float[np.ndarray, " stations"]
    supply: Int[np.ndarray, " stations"]  # the station's option, or UNUSED


class Loop(NamedTuple):
    """What closing an open edge would make: on each side, the buses from that end up to where the paths meet."""

    bus: Int[np.ndarray, "2 buses"]
    size: Int[np.ndarray, " 2"]
    mark: Int[np.ndarray, " buses"]  # the number of the last search that passed each bus
    searches: Int[np.ndarray, " 1"]


class Layout(NamedTuple):
    """A spanning tree, with its conductors and substations."""

    closed: Bool[np.ndarray, " edges"]
    spare: Int[np.ndarray, " spare"]  # the usable edges that are open
    parent: Int[np.ndarray, " buses"]
    edge: Int[np.ndarray, " buses"]  # from the parent
    station: Int[np.ndarray, " buses"]
    power: Complex[np.ndarray, " buses"]  # that reaches each bus at the heaviest level
    voltage2: Float[np.ndarray, " buses"]  # likewise
    option: Int[np.ndarray, " edges"]
    pinned: Int[np.ndarray, " edges"]  # the conductor that a line must take, or BY_RULE
    allowed: Int[np.ndarray, " stations"]  # an option that is taken as paid for, UNUSED or AS_NEEDED
    scores: Scores
    loop: Loop
    work: Int[np.ndarray, " 1"]  # so far, in the time that it takes to sweep one bus
    penalty_weight: float = 1.0
    loss_weight: float = 1.0  # in the choice of conductors


class Trial(NamedTuple):
    """The trees of the stations that a change touches, one after another, as nodes of the radial sweep."""

    first_arc: Int[np.ndarray, " buses+1"]  # where those of each bus begin in `arcs`
    arcs: Int[np.ndarray, " arcs"]  # of the usable lines, by their near end
    stations: Int[np.ndarray, " stations"]  # those to price come first
    tree: radial.Tree
    flows: radial.Flow  # a row for each load level
    bus: Int[np.ndarray, " nodes"]
    arc: Int[np.ndarray, " nodes"]
    option: Int[np.ndarray, " nodes"]
    line_g: Float[np.ndarray, " nodes"]  # the part of the conductance to earth that is a loss in lines
    scores: Scores


@inlined
def swap(layout: Layout, spare: int, opening: int) -> None:
    """Close the edge at this place in `layout.spare`, and open another, which takes its place."""
    layout.closed[layout.spare[spare]], layout.closed[opening], layout.spare[spare] = True, False, opening


def _empty_scores(stations: int) -> Scores:
    investment, losses, penalty = zeros(3, stations, dtype=float)
    return Scores(investment, losses, penalty, zeros(stations))


def empty_layout(edges: Edges) -> Layout:
    buses, count, stations = len(edges.load), len(edges.ends), len(edges.capacity_mva)
    return Layout(
        closed=zeros(count, dtype=bool),
        spare=zeros(int(edges.usable.sum()) - buses + 1),
        parent=zeros(buses),
        edge=zeros(buses),
        station=zeros(buses),
        power=zeros(buses, dtype=complex),
        voltage2=zeros(buses, dtype=float),
        option=zeros(count),
        pinned=zeros(count),
        allowed=zeros(stations),
        scores=_empty_scores(stations),
        loop=Loop(zeros(2, buses), zeros(2), zeros(buses), zeros(1)),
        work=zeros(1),
    )


def empty_trial(edges: Edges) -> Trial:
    buses, stations = len(edges.load), len(edges.capacity_mva)
    arcs = np.flatnonzero(np.repeat(edges.usable[: edges.lines], 2))
    near = edges.ends.ravel()[arcs]
    return Trial(
        first_arc=np.searchsorted(np.sort(near), np.arange(buses + 1)),
        arcs=arcs[np.argsort(near, kind="stable")],
        stations=zeros(stations + 1),
        tree=radial.empty_tree(buses),
        flows=radial.empty_flow(len(edges.factor), buses),
        bus=zeros(buses),
        arc=zeros(buses),
        option=zeros(buses),
        line_g=zeros(buses, dtype=float),
        scores=_empty_scores(stations),
    )
