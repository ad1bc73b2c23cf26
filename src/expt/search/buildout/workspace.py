"""What the kernels work on: a plan, what its edges carry, and room to price a change before it is kept."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.measures.buildout.horizon import Horizon
from expt.search import exchange, radial
from expt.search.jit import Record, record, zeros

FREE = -1  # in `pinned`: the edge takes the option that is cheapest over all stages
AS_NEEDED = -2  # in `allowed`: the station takes its cheapest option that suffices, or none
ABSENT = -1  # as the node of an edge that is not in service


class Catalogue(NamedTuple):
    """The part of a Horizon by which an edge's options are chosen. `Horizon` and `RadialModel` explain the fields."""

    lines: int
    first_option: Int[np.ndarray, " edges+1"]
    r: Float[np.ndarray, " arcs"]
    x: Float[np.ndarray, " arcs"]
    max_current2: Float[np.ndarray, "stages options"]  # at the stage's peak
    change_usd: Float[np.ndarray, "edges options+1 options"]
    first: Int[np.ndarray, " edges"]
    largest: Int[np.ndarray, " edges"]
    discount: Float[np.ndarray, " stages"]
    peak_usd: Float[np.ndarray, " stages"]
    # To see at a glance that an edge's cheapest option is also its best.
    cheapest: Int[np.ndarray, " edges"]
    extra_usd: Float[np.ndarray, " edges"]  # the least that any other costs more
    r_spread: Float[np.ndarray, " edges"]  # the most by which any other differs
    x_spread: Float[np.ndarray, " edges"]


class Layout(NamedTuple):
    """A plan: a tree for each stage that spans every bus. An edge that leads to no wanted bus is not in service."""

    ends: Int[np.ndarray, "edges 2"]
    closed: Bool[np.ndarray, "stages edges"]
    parent: Int[np.ndarray, "stages buses"]
    edge: Int[np.ndarray, "stages buses"]  # from the parent
    spare: Int[np.ndarray, "stages edges"]  # first come the open edges that may be closed
    spares: Int[np.ndarray, " stages"]  # how many those are
    spare_place: Int[np.ndarray, "stages edges"]  # of each of those in `spare`
    is_held: Bool[np.ndarray, "stages edges"]  # it may be neither opened nor closed
    option: Int[np.ndarray, "edges stages"]
    pinned: Int[np.ndarray, "edges stages"]  # the option that a line must take, or FREE
    allowed: Int[np.ndarray, "stages stations"]  # the option that is taken as paid for, UNUSED or AS_NEEDED


class Loading(NamedTuple):
    """What each edge carries away from the root at each stage's peak. A second row holds what it would after a move."""

    current: Complex[np.ndarray, "2*edges stages"]  # its power over its voltage
    voltage_price: Float[np.ndarray, "2*edges stages"]  # the sum of `own_voltage_price` over the buses beyond it
    wanted_beyond: Int[np.ndarray, "2*edges stages"]  # how many wanted buses lie beyond it
    cost: Float[np.ndarray, " 2*edges"]  # at constant currents
    own_voltage_price: Float[np.ndarray, "stages buses"]  # of each bus's voltage drop: a Lagrange multiplier


class Duty(NamedTuple):
    """What one edge must do in each stage, and room to find the cheapest sequence of options for that."""

    in_service: Bool[np.ndarray, " stages"]
    peak2: Float[np.ndarray, " stages"]  # the squared current that it must carry
    per_r: Float[np.ndarray, " stages"]  # what one per unit of resistance costs
    per_x: Float[np.ndarray, " stages"]
    pinned: Int[np.ndarray, " stages"]
    chosen: Int[np.ndarray, " stages"]
    ahead: Float[np.ndarray, " options+1"]  # the least cost of the later stages, by what is built
    running: Float[np.ndarray, " options"]
    best: Int[np.ndarray, "stages options+1"]


class Move(NamedTuple):
    """An exchange in one or more stages, between its pricing and its making."""

    loop: exchange.Loop
    touched: Int[np.ndarray, " edges"]  # first come those whose load it changes
    stamp: Int[np.ndarray, " edges"]  # the number of the last move that touched each edge
    side: Int[np.ndarray, " stages"]  # the end of the closing edge that gets a new parent, or -1 if the stage stays
    # closing and opening, the two edges; number, of the move; count, of the touched edges; and relieved: the touched
    # edges from that place on only carry more.
    now: Record


class Scores(NamedTuple):
    """The costs of the tree that each station feeds in each stage."""

    investment: Float[np.ndarray, "stages stations"]
    losses: Float[np.ndarray, "stages stations"]
    penalty: Float[np.ndarray, "stages stations"]
    sizing_losses: Float[np.ndarray, "stages stations"]  # as the snapshots that size conductors let one expect them


class Listing(NamedTuple):
    """Room to list one station's tree, with the buses that are not in service."""

    first_arc: Int[np.ndarray, " buses+1"]  # where those of each bus begin in `arcs`
    arcs: Int[np.ndarray, " arcs"]  # of the usable lines, by their near end
    arc: Int[np.ndarray, " buses"]  # these go by place in the list
    parent: Int[np.ndarray, " buses"]
    wanted: Int[np.ndarray, " buses"]
    node: Int[np.ndarray, " buses"]


class Trial(NamedTuple):
    """The feeders that a change touches, one after another. A feeder is a station's tree in a stage, below a root."""

    feeders: np.ndarray  # of FEEDER
    tree: radial.Tree
    flows: radial.Flow  # a row for each snapshot of a feeder's stage
    # By node.
    edge: Int[np.ndarray, " nodes"]
    feeder: Int[np.ndarray, " nodes"]
    wanted: Int[np.ndarray, " nodes"]
    sums: Float[np.ndarray, "3 nodes"]  # room to work in
    # By edge. They hold only for the edges that are listed.
    listed: Int[np.ndarray, " edges"]
    stamp: Int[np.ndarray, " edges"]  # the number of the last trial that listed it
    node: Int[np.ndarray, "edges stages"]  # or ABSENT
    pinned: Int[np.ndarray, "edges stages"]
    scores: Scores
    now: Record  # number, feeders and edges (how many are listed)


FEEDER = np.dtype(
    [("stage", int), ("station", int), ("top", int), ("end", int), ("is_stale", bool), ("is_solved", bool)], align=True
)


class Workspace(NamedTuple):
    """Everything that one chain works on."""

    horizon: Horizon
    catalogue: Catalogue
    layout: Layout
    loading: Loading
    scores: Scores
    duty: Duty
    move: Move
    listing: Listing
    trial: Trial
    # penalty_weight; loss_weight, in the choice of conductors; holds_stations, to what is allowed; and work, which is
    # counted in the time that it takes to sweep one bus.
    state: Record


def _catalogue(horizon: Horizon) -> Catalogue:
    model = horizon.model
    first_usd = horizon.first_usd
    edges = np.arange(len(first_usd))
    places = np.arange(first_usd.shape[1])
    cheapest = first_usd.argmin(axis=1)
    is_other = (places != cheapest[:, None]) & (places < horizon.counts[:, None])
    with np.errstate(invalid="ignore"):
        extra_usd = np.fmin(first_usd - first_usd.min(axis=1, keepdims=True), horizon.change_usd[edges, cheapest])

    def spread(by_arc: np.ndarray) -> np.ndarray:
        values = by_arc[2 * horizon.option_numbers()]
        return (is_other * np.abs(values - values[edges, cheapest, None])).max(axis=1)

    return Catalogue(
        lines=horizon.lines,
        first_option=model.first_option,
        r=model.r,
        x=model.x,
        max_current2=model.max_current2[horizon.snapshots[:, 0]],
        change_usd=horizon.change_usd,
        first=horizon.first,
        largest=horizon.largest,
        discount=horizon.discount,
        peak_usd=horizon.peak_usd,
        cheapest=cheapest,
        extra_usd=np.where(is_other, extra_usd, np.inf).min(axis=1),
        r_spread=spread(model.r),
        x_spread=spread(model.x),
    )


def _empty_scores(stages: int, stations: int) -> Scores:
    investment, losses, penalty, sizing_losses = zeros(4, stages, stations, dtype=float)
    return Scores(investment, losses, penalty, sizing_losses)


def _empty_listing(horizon: Horizon) -> Listing:
    buses = horizon.model.root + 1
    arcs = np.flatnonzero(np.repeat(horizon.usable[: horizon.lines], 2))
    near = horizon.model.ends.ravel()[arcs]
    return Listing(
        first_arc=np.searchsorted(np.sort(near), np.arange(buses + 1)),
        arcs=arcs[np.argsort(near, kind="stable")],
        arc=zeros(buses),
        parent=zeros(buses),
        wanted=zeros(buses),
        node=zeros(buses),
    )


def _empty_trial(horizon: Horizon) -> Trial:
    stages, stations = horizon.barred.shape
    buses = horizon.model.root + 1
    edges = len(horizon.first)
    nodes = stages * (buses + stations)
    return Trial(
        feeders=zeros(stages * stations, dtype=FEEDER),
        tree=radial.empty_tree(nodes, buses),
        flows=radial.empty_flow(horizon.snapshots.shape[1], nodes),
        edge=zeros(nodes),
        feeder=zeros(nodes),
        wanted=zeros(nodes),
        sums=zeros(3, nodes, dtype=float),
        listed=zeros(edges),
        stamp=zeros(edges),
        node=zeros(edges, stages),
        pinned=zeros(edges, stages),
        scores=_empty_scores(stages, stations),
        now=record(number=0, feeders=0, edges=0),
    )


def empty_workspace(horizon: Horizon) -> Workspace:
    stages, stations = horizon.barred.shape
    buses = horizon.model.root + 1
    edges, _, options = horizon.change_usd.shape
    layout = Layout(
        ends=horizon.model.ends,
        closed=zeros(stages, edges, dtype=bool),
        parent=zeros(stages, buses),
        edge=zeros(stages, buses),
        spare=zeros(stages, edges),
        spares=zeros(stages),
        spare_place=zeros(stages, edges),
        is_held=zeros(stages, edges, dtype=bool),
        option=zeros(edges, stages),
        pinned=zeros(edges, stages),
        allowed=zeros(stages, stations),
    )
    loading = Loading(
        current=zeros(2 * edges, stages, dtype=complex),
        voltage_price=zeros(2 * edges, stages, dtype=float),
        wanted_beyond=zeros(2 * edges, stages),
        cost=zeros(2 * edges, dtype=float),
        own_voltage_price=zeros(stages, buses, dtype=float),
    )
    duty = Duty(
        in_service=zeros(stages, dtype=bool),
        peak2=zeros(stages, dtype=float),
        per_r=zeros(stages, dtype=float),
        per_x=zeros(stages, dtype=float),
        pinned=zeros(stages),
        chosen=zeros(stages),
        ahead=zeros(options + 1, dtype=float),
        running=zeros(options, dtype=float),
        best=zeros(stages, options + 1),
    )
    move = Move(
        loop=exchange.empty_loop(buses),
        touched=zeros(edges),
        stamp=zeros(edges),
        side=zeros(stages),
        now=record(closing=0, opening=0, number=0, count=0, relieved=0),
    )
    return Workspace(
        horizon=horizon,
        catalogue=_catalogue(horizon),
        layout=layout,
        loading=loading,
        scores=_empty_scores(stages, stations),
        duty=duty,
        move=move,
        listing=_empty_listing(horizon),
        trial=_empty_trial(horizon),
        state=record(penalty_weight=1.0, loss_weight=1.0, holds_stations=True, work=0),
    )
