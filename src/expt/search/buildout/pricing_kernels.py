"""The true price of a plan as it is changed. With one stage, only the feeders that it touches are solved again."""

import math

from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import LAST_RESORT, Horizon
from expt.search import radial
from expt.search.buildout import flow_kernels as flows
from expt.search.buildout import sizing_kernels as sizing
from expt.search.buildout.workspace import ABSENT, FREE, Layout, Listing, Scores, Trial, Workspace
from expt.search.jit import NO, ZERO, Stream, inlined, kernel, merged, subroutine

TOLERANCE = 1e-9  # of a squared voltage: well within the slack that limits are given
SIZING_TOLERANCE = 1e-4  # enough to choose conductors by, which are checked again at the end
MAX_ROUNDS = 40  # of changing conductors, each of which costs a power flow
CHANGE_DOUBT = 0.1  # the share by which the other snapshots may make a change of losses more or less than expected
LISTING_WORK = 4  # for each node
EVERY_STATION = ZERO - 1  # like ZERO, no literal to Numba


@kernel
def totals(scores: Scores, budget_usd: float, penalty_per_usd: float) -> tuple[float, float]:
    """The cost and the penalty of a whole plan."""
    investment = 0.0
    losses = 0.0
    penalty = 0.0
    for stage in range(scores.penalty.shape[0]):
        for station in range(scores.penalty.shape[1]):
            investment += scores.investment[stage, station]
            losses += scores.losses[stage, station]
            penalty += scores.penalty[stage, station]
    return investment + losses, penalty + penalty_per_usd * max(investment - budget_usd, 0.0)


@inlined
def copy_scores(source: Scores, target: Scores) -> None:
    for stage in range(source.penalty.shape[0]):
        for station in range(source.penalty.shape[1]):
            target.investment[stage, station] = source.investment[stage, station]
            target.losses[stage, station] = source.losses[stage, station]
            target.penalty[stage, station] = source.penalty[stage, station]
            target.sizing_losses[stage, station] = source.sizing_losses[stage, station]


@merged
def list_feeders(horizon: Horizon, layout: Layout, listing: Listing, trial: Trial, first: int, second: int) -> None:
    """Begin a trial of these two stations, which may be one, or of EVERY_STATION.

    With several stages it is always of every station, since an edge's options tie together all that it serves.
    """
    stages, stations = layout.allowed.shape
    flows.begin_trial(trial)
    for stage in range(stages):
        for station in range(stations):
            if stages > 1 or first in (EVERY_STATION, station) or second == station:
                flows.add_feeder(horizon, layout, listing, trial, stage, station)


@inlined
def _investment(horizon: Horizon, trial: Trial, stage: int, node: int) -> float:
    """The present value of what is built in that stage on the edge that feeds a node."""
    edge = trial.edge[node]
    start = horizon.model.first_option[edge]
    built = horizon.first[edge]
    for earlier in range(stage):
        if trial.node[edge, earlier] != ABSENT:
            built = trial.tree.option[trial.node[edge, earlier]] - start
    return horizon.discount[stage] * horizon.change_usd[edge, built, trial.tree.option[node] - start]


@subroutine
def _hopeful_change(horizon: Horizon, scores: Scores, trial: Trial) -> float:
    """A low estimate of what the trial adds to the cost, before any voltage is lifted. It is no strict bound.

    It goes by the snapshots that size conductors alone, and gives the change in losses the benefit of the doubt.
    """
    investment = 0.0
    old_losses = 0.0
    more_losses = 0.0
    for feeder in trial.feeders[: trial.now.feeders]:
        for node in range(feeder.top + 1, feeder.end):
            investment += _investment(horizon, trial, feeder.stage, node)
            for place in range(horizon.sizing_count[feeder.stage]):
                loss = radial.loss(horizon.model, trial.tree, radial.in_case(trial.flows, place), node)
                more_losses += horizon.sizing_usd[horizon.snapshots[feeder.stage, place]] * loss
        investment -= scores.investment[feeder.stage, feeder.station]
        old_losses += scores.sizing_losses[feeder.stage, feeder.station]
    more_losses -= old_losses
    return investment + more_losses - CHANGE_DOUBT * abs(more_losses) - SIZING_TOLERANCE * old_losses


@subroutine
def _score(horizon: Horizon, layout: Layout, trial: Trial, number: int) -> int:
    """Solve a feeder in all its snapshots, and score it. An overload counts where it is worst. Returns the work."""
    model = horizon.model
    tree = trial.tree
    feeder = trial.feeders[number]
    stage = feeder.stage
    overload_pu = trial.sums[0]
    for node in range(feeder.top, feeder.end):
        overload_pu[node] = 0.0
    work = 0
    losses = 0.0
    sizing_losses = 0.0
    penalty = 0.0
    for place in range(horizon.snapshots.shape[1]):
        snapshot = horizon.snapshots[stage, place]
        if snapshot < 0:
            break
        is_sizing = place < horizon.sizing_count[stage]
        if not is_sizing:
            flows.start_flow(model, trial, snapshot, place, feeder.top, feeder.end)
        if not is_sizing or radial.has_steps(model):
            work += flows.solve_snapshot(model, trial, number, snapshot, place, TOLERANCE)
        flow = radial.in_case(trial.flows, place)
        for node in range(feeder.top + 1, feeder.end):
            outside_pu, overload = radial.violation(model, snapshot, tree, flow, node)
            loss = radial.loss(model, tree, flow, node)
            losses += horizon.loss_usd[snapshot] * loss
            sizing_losses += is_sizing * horizon.sizing_usd[snapshot] * loss
            penalty += horizon.voltage_penalty * outside_pu
            if overload:
                limit_pu = math.sqrt(model.max_current2[snapshot, tree.option[node]])
                overload_pu[node] = max(overload_pu[node], overload * limit_pu)

    investment = 0.0
    for node in range(feeder.top + 1, feeder.end):
        investment += _investment(horizon, trial, stage, node)
        penalty += horizon.overload_penalty[trial.edge[node]] * overload_pu[node]
        if not feeder.is_solved:  # ranked by its drops at full voltage, which leads back to trees that have a solution
            current2 = radial.current2(radial.in_case(trial.flows, 0), node)
            penalty += horizon.collapse_penalty * math.hypot(tree.r[node], tree.x[node]) * current2
    if not feeder.is_solved:
        penalty += horizon.collapse_penalty
    if feeder.end > feeder.top + 1 and layout.allowed[stage, feeder.station] == UNUSED:
        penalty += LAST_RESORT
    trial.scores.investment[stage, feeder.station] = investment
    trial.scores.losses[stage, feeder.station] = losses
    trial.scores.penalty[stage, feeder.station] = penalty
    trial.scores.sizing_losses[stage, feeder.station] = sizing_losses
    return work


@inlined
def _hold_stations(horizon: Horizon, layout: Layout, trial: Trial, is_held: bool) -> None:
    """Pin each station to the option that is laid down for it, or else free it."""
    for feeder in trial.feeders[: trial.now.feeders]:
        option = layout.allowed[feeder.stage, feeder.station]
        trial.pinned[horizon.lines + feeder.station, feeder.stage] = option if is_held and option >= 0 else FREE


@merged
def price_trial(workspace: Workspace, allowance: float, noise: float, random: Stream) -> bool:
    """Choose the options of the listed feeders, and fill `trial.scores`.

    Returns whether that adds less than `allowance` to the plan's penalised cost. `noise` is the share by which chance
    may change the choice of the conductor that lifts a voltage.
    """
    horizon = workspace.horizon
    catalogue = workspace.catalogue
    layout = workspace.layout
    scores = workspace.scores
    duty = workspace.duty
    trial = workspace.trial
    state = workspace.state
    cost, penalty = totals(scores, horizon.budget_usd, horizon.penalty_per_usd)
    max_change = allowance + state.penalty_weight * penalty
    copy_scores(scores, trial.scores)
    _hold_stations(horizon, layout, trial, state.holds_stations)
    nodes = trial.feeders[trial.now.feeders - 1].end
    has_choices = horizon.change_usd.shape[2] > 1
    if has_choices:
        only_overloaded = NO
        sizing.size_edges(horizon, catalogue, trial, duty, state.loss_weight, only_overloaded)

    tolerance = SIZING_TOLERANCE if has_choices else TOLERANCE
    # After each power flow, do the first of these that changes anything: resize edges for their currents, enlarge
    # them for the voltages, or tighten the tolerance.
    for turn in range(MAX_ROUNDS):
        state.work += flows.solve_stale(horizon, trial, tolerance)
        if not has_choices or turn == MAX_ROUNDS - 1:
            break
        state.work += LISTING_WORK * nodes // 2
        if sizing.size_edges(horizon, catalogue, trial, duty, state.loss_weight, turn > 0):
            continue
        if _hopeful_change(horizon, scores, trial) > max_change:
            return False
        lifted = False
        for number in range(trial.now.feeders):
            if trial.feeders[number].is_solved and not trial.feeders[number].is_stale:
                lifted |= sizing.lift_voltages(horizon, catalogue, trial, duty, state, number, noise, random)
        if not lifted and tolerance == TOLERANCE:
            break
        if not lifted:
            tolerance = TOLERANCE
            for feeder in trial.feeders[: trial.now.feeders]:
                feeder.is_stale = True

    for number in range(trial.now.feeders):
        state.work += _score(horizon, layout, trial, number)
    new_cost, new_penalty = totals(trial.scores, horizon.budget_usd, horizon.penalty_per_usd)
    return allowance == math.inf or new_cost - cost + state.penalty_weight * (new_penalty - penalty) < allowance
