"""The true price of a layout: a power flow in each stage, and the conductors that hold its limits."""

import math

from expt.problems.stages.horizon import LAST_RESORT, Horizon, Ladders
from expt.search import radial
from expt.search.jit import ZERO, Stream, inlined, kernel, uniform
from expt.search.stages.exchange_kernels import abs2, cheapest_sequence, edge_cost, rough_cost
from expt.search.stages.layout import FREE, Burden, Layout, Sequences, Shortcuts, Sweeps

TOLERANCE, ROUGH_TOLERANCE = 1e-8, 1e-4
LEAST_DROP_PU = 1e-3  # taken as allowed, where a source is itself at or below the band


@inlined
def _tree(sweeps: Sweeps, stage: int) -> radial.Tree:
    all_ = sweeps.trees
    return radial.Tree(all_.parent[stage], all_.gain[stage], all_.r[stage], all_.x[stage], all_.g[stage], all_.b[stage])


@kernel
def arrange(horizon: Horizon, layout: Layout, burden: Burden, sweeps: Sweeps) -> None:
    """Number the buses in service of each stage, parents first, and count the wanted ones beyond each edge."""
    root = layout.parent.shape[1] - 1
    for stage in range(len(sweeps.size)):
        tree, flow, line_g, size = _tree(sweeps, stage), radial.in_case(sweeps.flows, stage), sweeps.line_g[stage], 1
        for bus in range(root):
            sweeps.node[bus] = -1
        for edge in range(len(horizon.ends)):
            burden.wanted[edge, stage], burden.current[edge, stage], burden.toll[edge, stage] = 0, 0, 0
        sweeps.node[root], flow.voltage2[0] = 0, 1.0
        for start in range(root):
            bus, steps = start, 0
            while horizon.wanted[stage, start] and sweeps.node[bus] < 0:
                sweeps.path[steps], steps, bus = bus, steps + 1, layout.parent[stage, bus]
            for step in range(steps - 1, -1, -1):
                bus = sweeps.path[step]
                edge, parent = layout.edge[stage, bus], sweeps.node[layout.parent[stage, bus]]
                arc = 2 * edge + (horizon.ends[edge, 0] == bus)
                near, far = horizon.edge_shunt[arc], horizon.edge_shunt[arc ^ 1]
                sweeps.node[bus], sweeps.bus[stage, size], sweeps.arc[stage, size] = size, bus, arc
                tree.parent[size], tree.gain[size] = parent, horizon.gain[arc]
                tree.g[size], tree.b[size] = (far + horizon.shunt[bus]).real, (far + horizon.shunt[bus]).imag
                tree.g[parent], tree.b[parent] = tree.g[parent] + near.real, tree.b[parent] + near.imag
                line_g[size], line_g[parent] = far.real + horizon.stub_g[bus], line_g[parent] + near.real
                flow.load_p[size], flow.load_q[size] = horizon.drawn[stage, bus].real, horizon.drawn[stage, bus].imag
                flow.voltage2[size] = horizon.gain[arc] * flow.voltage2[parent]
                burden.wanted[edge, stage], size = horizon.wanted[stage, bus], size + 1
        for node in range(size - 1, 0, -1):
            edge = sweeps.arc[stage, node] // 2
            burden.toll[edge, stage] += burden.own_toll[stage, sweeps.bus[stage, node]]
            if tree.parent[node]:
                above = sweeps.arc[stage, tree.parent[node]] // 2
                burden.wanted[above, stage] += burden.wanted[edge, stage]
                burden.toll[above, stage] += burden.toll[edge, stage]
        sweeps.size[stage], sweeps.stale[stage] = size, True


@kernel
def solve(horizon: Horizon, ladders: Ladders, layout: Layout, burden: Burden, sweeps: Sweeps, tolerance: float) -> int:
    """The flows of the stages that are stale, with no losses where there is no solution. Returns the work."""
    work = 0
    for stage in range(len(sweeps.size)):
        if not sweeps.stale[stage]:
            continue
        tree, flow, size = _tree(sweeps, stage), radial.in_case(sweeps.flows, stage), sweeps.size[stage]
        for node in range(1, size):
            arc = sweeps.arc[stage, node]
            option, referral = layout.option[arc // 2, stage], horizon.referral[arc]
            tree.r[node], tree.x[node] = ladders.r[arc // 2, option] * referral, ladders.x[arc // 2, option] * referral
        solved, count = radial.solve(tree, flow, ZERO, size, tolerance)
        sweeps.solved[stage], sweeps.stale[stage], work = solved, False, work + size * (count + 1)
        if not solved:
            for node in range(size):
                tree.r[node], tree.x[node], flow.voltage2[node] = 0.0, 0.0, 1.0
            radial.gather_power(tree, flow, ZERO, size)
        for node in range(1, size):
            arc = sweeps.arc[stage, node]
            scale = math.sqrt(horizon.referral[arc] / flow.voltage2[node])
            burden.current[arc // 2, stage] = complex(scale * flow.p[node], scale * flow.q[node])
    return work


@inlined
def _take(layout: Layout, burden: Burden, room: Sequences, sweeps: Sweeps, edge: int) -> bool:
    """Give an edge the options in `room.chosen`. Returns whether that changed any."""
    changed = False
    for stage in range(len(room.chosen)):
        if burden.wanted[edge, stage] and layout.option[edge, stage] != room.chosen[stage]:
            layout.option[edge, stage], sweeps.stale[stage], changed = room.chosen[stage], True, True
    return changed


@kernel
def reprice(
    horizon: Horizon,
    ladders: Ladders,
    quick: Shortcuts,
    layout: Layout,
    burden: Burden,
    room: Sequences,
    sweeps: Sweeps,
    price: float,
    resize: bool,
) -> None:
    """Every edge's cost at constant currents. With `resize`, the lines take the options that it stands for."""
    for edge in range(len(horizon.ends)):
        burden.cost[edge] = rough_cost(horizon.lines, ladders, quick, burden, room, edge, edge, price)
        if resize and edge < horizon.lines:
            _take(layout, burden, room, sweeps, edge)


@kernel
def adjust_tolls(horizon: Horizon, burden: Burden, sweeps: Sweeps, step: float) -> None:
    """Raise the toll of each bus whose voltage is too low, and lower the others."""
    source = sweeps.beyond[0]
    for stage in range(len(sweeps.size) if horizon.min_voltage else 0):
        for node in range(1, sweeps.size[stage]):
            bus, parent = sweeps.bus[stage, node], sweeps.trees.parent[stage, node]
            voltage = math.sqrt(sweeps.flows.voltage2[stage, node])
            source[node] = source[parent] if parent else voltage
            allowed = max(source[node] - horizon.min_voltage, LEAST_DROP_PU)
            short = min((horizon.min_voltage - voltage) / allowed, 1.0) if sweeps.solved[stage] else 1.0
            # A bus that may leave service must carry no toll, as an idle edge does not pass it on.
            toll = max(burden.own_toll[stage, bus] + step * short / allowed, 0.0)
            burden.own_toll[stage, bus] = toll * horizon.wanted[stage, bus]


@kernel
def size_edges(
    horizon: Horizon,
    ladders: Ladders,
    quick: Shortcuts,
    layout: Layout,
    burden: Burden,
    room: Sequences,
    sweeps: Sweeps,
    only_overloaded: bool,
) -> bool:
    """Give the edges their cheapest options, tolls apart. Returns whether any changed."""
    changed = False
    for edge in range(len(horizon.ends)):
        is_pinned, is_due, price = False, False, horizon.overload_penalty[edge]
        for stage in range(len(sweeps.size)):
            if burden.wanted[edge, stage]:
                most2 = ladders.most_current2[edge, layout.option[edge, stage]]
                is_over = abs2(burden.current[edge, stage]) > most2
                is_due |= is_over or not only_overloaded
                is_pinned |= layout.pinned[edge, stage] != FREE
        if not is_due:
            continue
        if is_pinned:
            cheapest_sequence(ladders, burden, room, edge, edge, layout.pinned[edge], 0.0, price)
        else:
            edge_cost(ladders, quick, burden, room, edge, edge, 0.0, price)
        changed |= _take(layout, burden, room, sweeps, edge)
    return changed


@kernel
def score(horizon: Horizon, ladders: Ladders, layout: Layout, burden: Burden, sweeps: Sweeps) -> tuple[float, float]:
    """The cost and the penalty."""
    cost, penalty = 0.0, 0.0
    for edge in range(len(horizon.ends)):
        built = ladders.first[edge]
        for stage in range(len(sweeps.size)):
            if burden.wanted[edge, stage]:
                option, current2 = layout.option[edge, stage], abs2(burden.current[edge, stage])
                cost += ladders.discount[stage] * ladders.change_usd[edge, built, option]
                if horizon.has_loss[edge]:
                    cost += ladders.loss_usd[stage] * ladders.r[edge, option] * current2
                built, most2 = option, ladders.most_current2[edge, option]
                if current2 > most2:
                    penalty += horizon.overload_penalty[edge] * (math.sqrt(current2) - math.sqrt(most2))
    for stage in range(len(sweeps.size)):
        penalty += 0.0 if sweeps.solved[stage] else horizon.collapse_penalty
        for node in range(1, sweeps.size[stage]):
            voltage2 = sweeps.flows.voltage2[stage, node]
            cost += ladders.loss_usd[stage] * sweeps.line_g[stage, node] * voltage2
            is_within = horizon.min_voltage**2 <= voltage2 <= horizon.max_voltage**2
            if not is_within and horizon.has_band[sweeps.bus[stage, node]]:
                voltage = math.sqrt(voltage2)
                penalty += horizon.voltage_penalty * max(horizon.min_voltage - voltage, voltage - horizon.max_voltage)
    return cost, penalty


@inlined
def _lowest(horizon: Horizon, sweeps: Sweeps, stage: int) -> int:
    """The node furthest below the band, or 0. Sums how many are below it beyond each node, and by how much."""
    count, short, lowest, least2 = sweeps.beyond[0], sweeps.beyond[1], 0, horizon.min_voltage**2
    for node in range(sweeps.size[stage]):
        short[node] = max(horizon.min_voltage**2 - sweeps.flows.voltage2[stage, node], 0.0)
        count[node] = short[node] > 0
        if node and sweeps.flows.voltage2[stage, node] < least2:
            lowest, least2 = node, sweeps.flows.voltage2[stage, node]
    for node in range(sweeps.size[stage] - 1 if lowest else 0, 0, -1):
        count[sweeps.trees.parent[stage, node]] += count[node]
        short[sweeps.trees.parent[stage, node]] += short[node]
    return lowest


@kernel
def lift(
    horizon: Horizon,
    ladders: Ladders,
    layout: Layout,
    burden: Burden,
    room: Sequences,
    sweeps: Sweeps,
    noise: float,
    random: Stream,
) -> bool:
    """Pin the conductor that, for its price, most lifts the lowest bus of the first low stage. False if none does."""
    for stage in range(len(sweeps.size)):
        node, best_edge, best_option, least = _lowest(horizon, sweeps, stage), -1, -1, math.inf
        while node:
            edge = sweeps.arc[stage, node] // 2
            now, pins, pin, before = layout.option[edge, stage], layout.pinned[edge], layout.pinned[edge, stage], 0.0
            for turn in range(-1, ladders.count[edge] if edge < horizon.lines else -1):  # first as it is
                option, current = now if turn < 0 else turn, burden.current[edge, stage]
                saved_r, saved_x = (
                    ladders.r[edge, now] - ladders.r[edge, option],
                    ladders.x[edge, now] - ladders.x[edge, option],
                )
                raised = 2 * (saved_r * current.real + saved_x * current.imag) * horizon.min_voltage
                if turn >= 0 and raised <= 0:
                    continue
                pins[stage] = option
                cost = cheapest_sequence(ladders, burden, room, edge, edge, pins, 0.0, horizon.overload_penalty[edge])
                if turn < 0:
                    before = cost
                elif cost < LAST_RESORT:
                    gain = min(raised * sweeps.beyond[0, node], sweeps.beyond[1, node])
                    ratio = (cost - before) / gain * (1 + noise * uniform(random))
                    if ratio < least:
                        best_edge, best_option, least = edge, option, ratio
            pins[stage], node = pin, sweeps.trees.parent[stage, node]
        if best_edge >= 0:
            pins, price = layout.pinned[best_edge], horizon.overload_penalty[best_edge]
            pins[stage] = best_option
            cheapest_sequence(ladders, burden, room, best_edge, best_edge, pins, 0.0, price)
            return _take(layout, burden, room, sweeps, best_edge)
    return False
