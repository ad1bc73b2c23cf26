"""A branch exchange in a run of stages, with every load taken as a constant current.

It then changes what the edges carry on its own loops alone, and takes a hundredth of the time of a power flow.
"""

from expt.search import exchange
from expt.search.buildout.workspace import Layout, Loading, Move
from expt.search.jit import NO, YES, ZERO, Stream, below, inlined, uniform

NONE = ZERO - 1  # as a stage, a side or a place. Like ZERO, it is no literal to Numba
IN_ALL_STAGES = 0.5  # of the exchanges that are drawn. The others are in a run of stages


@inlined
def find_loop(layout: Layout, move: Move, stage: int, closing: int) -> None:
    """Put in `move.loop` the loop that closing this edge would make."""
    root = layout.parent.shape[1] - 1
    exchange.find_loop(layout.parent[stage], root, layout.ends[closing, 0], layout.ends[closing, 1], move.loop)


@inlined
def begin(move: Move, closing: int, opening: int) -> None:
    """Start a move that closes one edge and opens another, in no stage yet."""
    move.now.closing = closing
    move.now.opening = opening
    move.now.number += 1
    move.now.count = 0
    for stage in range(len(move.side)):
        move.side[stage] = -1


@inlined
def _copy_row(loading: Loading, source: int, target: int) -> None:
    for stage in range(loading.wanted_beyond.shape[1]):
        loading.current[target, stage] = loading.current[source, stage]
        loading.voltage_price[target, stage] = loading.voltage_price[source, stage]
        loading.wanted_beyond[target, stage] = loading.wanted_beyond[source, stage]


@inlined
def _row_after(move: Move, edge: int) -> int:
    """The row of the loading that holds what an edge would carry after the move. Those rows follow the edges' own."""
    return len(move.stamp) + edge


@inlined
def _touch(loading: Loading, move: Move, edge: int) -> int:
    """Note that the move changes an edge's load, and return the row for what it would then carry."""
    row = _row_after(move, edge)
    if move.stamp[edge] != move.now.number:
        move.stamp[edge] = move.now.number
        move.touched[move.now.count] = edge
        move.now.count += 1
        _copy_row(loading, edge, row)
    return row


@inlined
def shift(layout: Layout, loading: Loading, move: Move, stage: int, side: int, cut: int, at_once: bool) -> None:
    """Work out what the edges of `move.loop` would carry in one stage after the move.

    The opening edge feeds the bus at place `cut` on that `side` of the loop. All that it carried goes round by the
    other side. The figures go to the rows for after the move or, if it is sure to be made, `at_once` to the edges' own.
    """
    loop = move.loop
    move.side[stage] = side
    current = loading.current[move.now.opening, stage]
    voltage_price = loading.voltage_price[move.now.opening, stage]
    wanted_moved = loading.wanted_beyond[move.now.opening, stage]
    if wanted_moved == 0:
        return
    touched_before = move.now.count
    for place in range(loop.size[side]):  # below the cut the flow turns round, and above it the moved load is gone
        edge = layout.edge[stage, loop.bus[side, place]]
        row = edge if at_once else _touch(loading, move, edge)
        sign = -1 if place < cut else 1
        left = loading.current[edge, stage] - current
        loading.current[row, stage] = complex(sign * left.real, sign * left.imag)
        loading.voltage_price[row, stage] = sign * (loading.voltage_price[edge, stage] - voltage_price)
        loading.wanted_beyond[row, stage] = sign * (loading.wanted_beyond[edge, stage] - wanted_moved)
    relieved = move.now.count
    for place in range(-1, loop.size[1 - side]):
        edge = layout.edge[stage, loop.bus[1 - side, place]] if place >= 0 else move.now.closing
        row = edge if at_once else _touch(loading, move, edge)
        loading.current[row, stage] = loading.current[edge, stage] + current
        loading.voltage_price[row, stage] = loading.voltage_price[edge, stage] + voltage_price
        loading.wanted_beyond[row, stage] = loading.wanted_beyond[edge, stage] + wanted_moved
    # The edges touched last only gain load, so pricing may give up among them. A later stage's may be of either kind.
    if touched_before == 0:
        move.now.relieved = relieved
    elif move.now.count > touched_before:
        move.now.relieved = move.now.count


@inlined
def extend(layout: Layout, loading: Loading, move: Move, first: int, last: int) -> None:
    """Add to the move each of these stages in which it can be made."""
    closing = move.now.closing
    opening = move.now.opening
    for stage in range(first, last + 1):
        if move.side[stage] >= 0 or layout.closed[stage, closing] or not layout.closed[stage, opening]:
            continue
        if layout.is_held[stage, closing] or layout.is_held[stage, opening]:
            continue
        find_loop(layout, move, stage, closing)
        found_side = NONE
        cut = NONE
        for side in range(2):
            for place in range(move.loop.size[side]):
                if layout.edge[stage, move.loop.bus[side, place]] == opening:
                    found_side = side
                    cut = place
        if found_side >= 0:
            shift(layout, loading, move, stage, found_side, cut, NO)


@inlined
def draw(layout: Layout, move: Move, random: Stream) -> tuple[int, int, int]:
    """Begin a move at random. Returns its stage, or -1 if it cannot be made, and the side and the place of its cut."""
    stages = len(move.side)
    stage = below(random, stages) if stages > 1 else ZERO
    if not layout.spares[stage]:
        return NONE, ZERO, ZERO
    closing = layout.spare[stage, below(random, layout.spares[stage])]
    find_loop(layout, move, stage, closing)
    side, cut = exchange.draw_cut(move.loop, random)
    opening = layout.edge[stage, move.loop.bus[side, cut]]
    begin(move, closing, opening)
    if layout.is_held[stage, opening]:
        return NONE, side, cut
    return stage, side, cut


@inlined
def shift_in_a_run(
    layout: Layout, loading: Loading, move: Move, stage: int, side: int, cut: int, random: Stream
) -> None:
    """Apply a move that was drawn in its own stage, and in a random run of stages around that."""
    stages = len(move.side)
    shift(layout, loading, move, stage, side, cut, NO)
    if stages > 1:
        first = ZERO
        last = stages - 1
        # Idle buses move at no cost. Moving them in all stages keeps the trees alike, so that later moves fit them all.
        if move.now.count and uniform(random) > IN_ALL_STAGES:
            first = below(random, stage + 1)
            last = stage + below(random, stages - stage)
        extend(layout, loading, move, first, last)


@inlined
def switch(layout: Layout, move: Move, is_made: bool) -> None:
    """Set only which of the move's two edges is closed, which is all that pricing it needs."""
    for stage in range(len(move.side)):
        if move.side[stage] >= 0:
            layout.closed[stage, move.now.closing] = is_made
            layout.closed[stage, move.now.opening] = not is_made


@inlined
def make(layout: Layout, loading: Loading, move: Move) -> None:
    """Carry out the move: keep its loading, and hang the cut-off buses from the closing edge."""
    closing = move.now.closing
    opening = move.now.opening
    for edge in move.touched[: move.now.count]:
        _copy_row(loading, _row_after(move, edge), edge)
    switch(layout, move, YES)
    for stage in range(len(move.side)):
        side = move.side[stage]
        if side < 0:
            continue
        bus = layout.ends[closing, side]
        exchange.reattach(
            layout.parent[stage], layout.edge[stage], bus, layout.ends[closing, 1 - side], closing, opening
        )
        place = layout.spare_place[stage, closing]
        layout.spare_place[stage, opening] = place
        layout.spare[stage, place] = opening
