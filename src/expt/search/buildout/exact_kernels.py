"""Moves by the true price: branch exchanges, and other conductors.

An estimate on the loop alone spares most exchanges their power flow. It errs in favour of the exchange.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.powerflow.model import UNLIMITED
from expt.search.buildout import flow_kernels as flows
from expt.search.buildout import move_kernels as moves
from expt.search.buildout import pricing_kernels as pricing
from expt.search.buildout.option_kernels import abs2, duty_at_constant_currents, edge_cost
from expt.search.buildout.sizing_kernels import unpin
from expt.search.buildout.workspace import AS_NEEDED, FREE, Catalogue, Layout, Loading, Move, Trial, Workspace
from expt.search.jit import NO, YES, ZERO, Record, Stream, below, inlined, kernel, record, subroutine, uniform

# The estimate holds voltages and losses as they are, so it allows for what they may gain:
CURRENT2_DOUBT = 0.05  # the share by which a squared current may turn out lower
SAVING_DOUBT = 0.15  # the share by which savings may turn out higher
LOSS_DOUBT = 0.5  # the share by which a conductor may change the losses more or less than on its own line
MAX_NOISE = 2.0  # on the merit of each conductor that would lift a voltage
MAX_UNPINNED = 4  # lines that one move frees, on average at most
PRICING, DESCENT, RECONDUCTORING, ANNEALING = range(4)  # the kinds of task
WHOLE, EXCHANGE, PIN, UNPINNING = range(4)  # the kinds of move
NONE, TOUCHED, EVERY = range(3)  # the lines whose pins an exchange frees


class Task(NamedTuple):
    """What to do, and how far that has come. All tasks go through one kernel, so that pricing is compiled once."""

    # kind; stage; place and end, of the spare edges, the lines or the moves to go through; step, within that place;
    # enough, of the work; least_gain; temperature; unpinning, as a share of the moves; and record, the least cost met.
    told: Record
    # The move in hand: kind; the first and second station that it touches; freed; option; noise; and allowance.
    move: Record
    # The plan that has the record.
    closed: Bool[np.ndarray, "stages edges"]
    pinned: Int[np.ndarray, "edges stages"]


def empty_task(layout: Layout) -> Task:
    whole = {"kind": 0, "stage": 0, "place": 0, "end": 0, "step": 0}
    return Task(
        told=record(**whole, enough=0.0, least_gain=0.0, temperature=0.0, unpinning=0.0, record=0.0),
        move=record(kind=0, first=0, second=0, freed=0, option=0, noise=0.0, allowance=0.0),
        closed=layout.closed.copy(),
        pinned=layout.pinned.copy(),
    )


@inlined
def _station_of(layout: Layout, lines: int, bus: int) -> int:
    """That feeds a bus in the first stage."""
    root = layout.parent.shape[1] - 1
    while layout.parent[0, bus] != root:
        bus = layout.parent[0, bus]
    return layout.edge[0, bus] - lines


@inlined
def _cost_now(catalogue: Catalogue, layout: Layout, loading: Loading, edge: int) -> float:
    """The cost of an edge's options and of its losses, as the plan stands."""
    built = catalogue.first[edge]
    cost = 0.0
    for stage in range(len(layout.spares)):
        if loading.wanted_beyond[edge, stage]:
            option = layout.option[edge, stage]
            r = catalogue.r[2 * (catalogue.first_option[edge] + option)]
            cost += catalogue.discount[stage] * catalogue.change_usd[edge, built, option]
            cost += r * catalogue.peak_usd[stage] * abs2(loading.current[edge, stage])
            built = option
    return cost


@inlined
def _estimate(workspace: Workspace) -> float:
    """The change in cost if the move only shifted the currents, and no voltage needed lifting afterwards."""
    horizon = workspace.horizon
    catalogue = workspace.catalogue
    layout = workspace.layout
    loading = workspace.loading
    duty = workspace.duty
    move = workspace.move
    state = workspace.state
    rise = 0.0
    fall = 0.0
    for edge in move.touched[: move.now.count]:
        overload_price = state.penalty_weight * horizon.overload_penalty[edge]
        duty_at_constant_currents(catalogue, loading, duty, len(layout.ends) + edge, 1 - CURRENT2_DOUBT, 1.0)
        change = edge_cost(catalogue, duty, layout.allowed, edge, overload_price)
        if edge < horizon.lines or layout.allowed[0, edge - horizon.lines] == AS_NEEDED:
            change -= _cost_now(catalogue, layout, loading, edge)
        rise += max(change, 0.0)
        fall += min(change, 0.0)
    return rise + (1 + SAVING_DOUBT) * fall


@inlined
def _is_worth_pricing(workspace: Workspace, next_move: Record) -> bool:
    """Whether to price the exchange in hand, whose stations it notes. One that moves only idle buses is made."""
    horizon = workspace.horizon
    layout = workspace.layout
    loading = workspace.loading
    scores = workspace.scores
    move = workspace.move
    state = workspace.state
    state.work += 6 + 3 * move.now.count
    if not move.now.count:
        if next_move.allowance > 0:
            moves.make(layout, loading, move)
        return False
    closing = move.now.closing
    next_move.kind = EXCHANGE
    next_move.first = closing - horizon.lines
    if closing < horizon.lines:
        next_move.first = _station_of(layout, horizon.lines, layout.ends[closing, 0])
    next_move.second = _station_of(layout, horizon.lines, layout.ends[closing, 1])
    penalty = scores.penalty[0, next_move.first] + scores.penalty[0, next_move.second]
    if len(layout.spares) > 1:
        _, penalty = pricing.totals(scores, UNLIMITED, 0.0)
    return penalty > 0 or horizon.budget_usd < UNLIMITED or _estimate(workspace) <= next_move.allowance


@inlined
def _next_cut(layout: Layout, loading: Loading, move: Move, told: Record) -> bool:
    """Begin a descent's next exchange of the spare edge in hand, nearest cuts first. False if there is none."""
    loop = move.loop
    closing = layout.spare[told.stage, told.place]
    if told.step == 0 or len(layout.spares) > 1:
        moves.find_loop(layout, move, told.stage, closing)
    while told.step < 2 * max(loop.size[0], loop.size[1]):
        cut, side = divmod(told.step, 2)
        told.step += 1
        if cut < loop.size[side] and not layout.is_held[told.stage, layout.edge[told.stage, loop.bus[side, cut]]]:
            moves.begin(move, closing, layout.edge[told.stage, loop.bus[side, cut]])
            moves.shift(layout, loading, move, told.stage, side, cut, NO)
            moves.extend(layout, loading, move, ZERO, len(layout.spares) - 1)
            return True
    return False


@inlined
def _may_gain(catalogue: Catalogue, layout: Layout, loading: Loading, edge: int, stage: int, option: int) -> bool:
    now = layout.option[edge, stage]
    start = catalogue.first_option[edge]
    current2 = abs2(loading.current[edge, stage])
    usd = catalogue.change_usd[edge, catalogue.first[edge]]
    more_usd = catalogue.discount[stage] * (usd[option] - usd[now])
    more_losses = (
        (catalogue.r[2 * (start + option)] - catalogue.r[2 * (start + now)]) * catalogue.peak_usd[stage] * current2
    )
    carries = current2 <= catalogue.max_current2[stage, start + option]
    return carries and more_usd + more_losses < LOSS_DOUBT * abs(more_losses)


@inlined
def _next_conductor(catalogue: Catalogue, layout: Layout, loading: Loading, task: Task, is_feasible: bool) -> bool:
    """The next that may gain on the line in hand, since the rule ignores the losses upstream. False if none is left."""
    told = task.told
    edge = told.place
    count = catalogue.first_option[edge + 1] - catalogue.first_option[edge]
    while loading.wanted_beyond[edge, told.stage] and told.step < count:
        option = told.step
        told.step += 1
        if option == layout.option[edge, told.stage]:
            continue
        if not is_feasible or _may_gain(catalogue, layout, loading, edge, told.stage, option):
            task.move.kind = PIN
            task.move.option = option
            task.move.first = task.move.second = _station_of(layout, catalogue.lines, layout.ends[edge, 0])
            return True
    return False


@subroutine
def _next_move(workspace: Workspace, task: Task, random: Stream) -> bool:
    """Put in `task.move` the next that is worth its true price. False when the task is done."""
    horizon = workspace.horizon
    catalogue = workspace.catalogue
    layout = workspace.layout
    loading = workspace.loading
    scores = workspace.scores
    move = workspace.move
    state = workspace.state
    told = task.told
    next_move = task.move
    next_move.allowance = -told.least_gain
    next_move.noise = 0.0
    next_move.freed = EVERY
    while told.place < told.end and state.work <= told.enough:
        is_exchange = False
        if told.kind == PRICING:
            told.place += 1
            next_move.kind = WHOLE
            next_move.first = pricing.EVERY_STATION
            next_move.allowance = math.inf
            return True
        if told.kind == ANNEALING:
            told.place += 1
            next_move.allowance = -told.temperature * math.log(uniform(random))
            next_move.noise = MAX_NOISE * uniform(random)
            next_move.freed = TOUCHED if uniform(random) < 0.5 else NONE
            if uniform(random) < told.unpinning:
                next_move.kind = UNPINNING
                next_move.first = next_move.second = below(random, layout.allowed.shape[1])
                return True
            stage, side, cut = moves.draw(layout, move, random)
            is_exchange = stage >= 0
            if is_exchange:
                moves.shift_in_a_run(layout, loading, move, stage, side, cut, random)
        elif told.kind == DESCENT and _next_cut(layout, loading, move, told):
            is_exchange = True
        elif told.kind == RECONDUCTORING and _next_conductor(
            catalogue,
            layout,
            loading,
            task,
            pricing.totals(scores, horizon.budget_usd, horizon.penalty_per_usd)[1] == 0,
        ):
            return True
        else:
            told.place += 1
            told.step = 0
        if is_exchange and _is_worth_pricing(workspace, next_move):
            return True
    return False


@inlined
def _is_pinned(trial: Trial, edge: int) -> bool:
    found = False
    for stage in range(trial.pinned.shape[1]):
        found |= trial.pinned[edge, stage] != FREE
    return found


@inlined
def _change_pins(trial: Trial, move: Move, task: Task, lines: int, random: Stream) -> bool:
    """Those of the trial, as the move in hand has it. Returns whether there is anything new to price."""
    kind = task.move.kind
    listed = trial.listed[: trial.now.edges]
    if kind == PIN:
        trial.pinned[task.told.place, task.told.stage] = task.move.option
    elif kind == EXCHANGE:
        for edge in listed:
            is_touched = task.move.freed == TOUCHED and move.stamp[edge] == move.now.number
            if task.move.freed == EVERY or is_touched or edge == move.now.closing:
                unpin(trial, edge)
    elif kind == UNPINNING:
        pinned = 0
        for edge in listed:
            pinned += edge < lines and _is_pinned(trial, edge)
        count = 1 + below(random, MAX_UNPINNED)
        for edge in listed:
            if _is_pinned(trial, edge) and uniform(random) * pinned < count:
                unpin(trial, edge)
        return pinned > 0
    return True


@inlined
def _note_record(layout: Layout, task: Task, cost: float) -> None:
    task.told.record = cost
    for edge in range(len(layout.ends)):
        for stage in range(len(layout.spares)):
            task.closed[stage, edge] = layout.closed[stage, edge]
            task.pinned[edge, stage] = layout.pinned[edge, stage]


@kernel
def carry_out(workspace: Workspace, task: Task, random: Stream) -> int:
    """Price each move of a task, and make those that pass. Returns how many. The last priced is left in the trial."""
    horizon = workspace.horizon
    layout = workspace.layout
    loading = workspace.loading
    scores = workspace.scores
    move = workspace.move
    listing = workspace.listing
    trial = workspace.trial
    state = workspace.state
    made = 0
    while _next_move(workspace, task, random):
        kind = task.move.kind
        if kind == EXCHANGE:
            moves.switch(layout, move, YES)
        pricing.list_feeders(horizon, layout, listing, trial, task.move.first, task.move.second)
        state.work += pricing.LISTING_WORK * trial.feeders[trial.now.feeders - 1].end
        if not _change_pins(trial, move, task, horizon.lines, random):
            continue
        if not pricing.price_trial(workspace, task.move.allowance, task.move.noise, random):
            if kind == EXCHANGE:
                moves.switch(layout, move, NO)
            continue

        if kind == EXCHANGE:
            moves.make(layout, loading, move)
            task.told.step = 0  # the spare edge in hand is now the one that was opened
        elif kind == WHOLE:
            flows.clear(loading)
        flows.keep_currents(horizon.model, layout, loading, trial)
        pricing.copy_scores(trial.scores, scores)
        made += 1
        cost, penalty = pricing.totals(scores, horizon.budget_usd, horizon.penalty_per_usd)
        if penalty == 0 and cost < task.told.record:
            _note_record(layout, task, cost)
    return made
