"""The one rule for an edge's options: the sequence over the stages that costs least and carries its currents."""

import math

import numpy as np

from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import LAST_RESORT
from expt.search.buildout.workspace import AS_NEEDED, FREE, Catalogue, Duty, Loading
from expt.search.jit import ZERO, inlined


@inlined
def abs2(value: complex) -> float:
    return value.real**2 + value.imag**2


@inlined
def running_cost(catalogue: Catalogue, option: int, per_r: float, per_x: float) -> float:
    """What an option's resistance and reactance cost. It goes by its number in the model."""
    return catalogue.r[2 * option] * per_r + catalogue.x[2 * option] * per_x


@inlined
def _binding(catalogue: Catalogue, edge: int, stage: int, peak2: float, pin: int) -> int:
    """A line's pin gives way to an overload."""
    if pin != FREE and edge < catalogue.lines:
        return pin if peak2 <= catalogue.max_current2[stage, catalogue.first_option[edge] + pin] else FREE
    return pin


@inlined
def _may_take(catalogue: Catalogue, edge: int, stage: int, option: int, peak2: float, pin: int) -> bool:
    """The pinned option, else any that carries the current, and the largest in any case."""
    carries = peak2 <= catalogue.max_current2[stage, catalogue.first_option[edge] + option]
    return (option == pin) | ((pin == FREE) & (carries | (option == catalogue.largest[edge])))


@inlined
def _overload(catalogue: Catalogue, stage: int, option: int, peak2: float) -> float:
    """How far the current exceeds an option's limit, in per unit. It goes by its number in the model."""
    max_current2 = catalogue.max_current2[stage, option]
    return math.sqrt(peak2) - math.sqrt(max_current2) if peak2 > max_current2 else 0.0


@inlined
def best_option(
    catalogue: Catalogue, edge: int, peak2: float, per_r: float, per_x: float, pin: int, overload_price: float
) -> tuple[int, float]:
    """An edge's cheapest option and its cost, where there is a single stage."""
    start = catalogue.first_option[edge]
    usd = catalogue.change_usd[edge, catalogue.first[edge]]
    pin = _binding(catalogue, edge, ZERO, peak2, pin)
    best = catalogue.largest[edge]
    least = math.inf
    for option in range(catalogue.first_option[edge + 1] - start):
        cost = usd[option] + running_cost(catalogue, start + option, per_r, per_x)
        is_better = (cost < least) & _may_take(catalogue, edge, ZERO, option, peak2, pin)
        best = option if is_better else best
        least = cost if is_better else least
    return best, least + overload_price * _overload(catalogue, ZERO, start + best, peak2)


@inlined
def _price_options(catalogue: Catalogue, duty: Duty, edge: int, stage: int, overload_price: float) -> None:
    """Put in `duty.running` what each option costs in this stage and after."""
    start = catalogue.first_option[edge]
    peak2 = duty.peak2[stage]
    pin = _binding(catalogue, edge, stage, peak2, duty.pinned[stage])
    for option in range(catalogue.first_option[edge + 1] - start):
        cost = duty.ahead[option] + running_cost(catalogue, start + option, duty.per_r[stage], duty.per_x[stage])
        if _may_take(catalogue, edge, stage, option, peak2, pin):
            duty.running[option] = cost + overload_price * _overload(catalogue, stage, start + option, peak2)
        else:
            duty.running[option] = cost + LAST_RESORT


@inlined
def _over_stages(catalogue: Catalogue, duty: Duty, edge: int, overload_price: float) -> float:
    """The least present value of an edge, by dynamic programming from the last stage. Fills `duty.chosen`."""
    stages = len(catalogue.discount)
    count = catalogue.first_option[edge + 1] - catalogue.first_option[edge]
    first = catalogue.first[edge]
    earliest = 0
    while earliest < stages and not duty.in_service[earliest]:
        earliest += 1
    for built in range(len(duty.ahead)):
        duty.ahead[built] = 0.0

    for stage in range(stages - 1, earliest - 1, -1):
        if not duty.in_service[stage]:
            continue
        _price_options(catalogue, duty, edge, stage, overload_price)
        # In its first stage in service, only today's option can be there already.
        could_be_built = range(first, first + 1) if stage == earliest else range(count)
        for built in could_be_built:
            least = math.inf
            best = catalogue.largest[edge]
            for option in range(count):
                cost = catalogue.discount[stage] * catalogue.change_usd[edge, built, option] + duty.running[option]
                best = option if cost < least else best
                least = min(cost, least)
            duty.ahead[built] = least
            duty.best[stage, built] = best

    built = first
    for stage in range(stages):
        if duty.in_service[stage]:
            built = duty.best[stage, built]
            duty.chosen[stage] = built
    return duty.ahead[first]


@inlined
def cheapest_sequence(catalogue: Catalogue, duty: Duty, edge: int, overload_price: float) -> float:
    """Returns its cost, and leaves its options in `duty.chosen`.

    Most lines are so lightly loaded that their cheapest option is seen to be their best throughout.
    """
    if len(catalogue.discount) == 1:
        peak2 = duty.peak2[0]
        pin = duty.pinned[0]
        duty.chosen[0], cost = best_option(catalogue, edge, peak2, duty.per_r[0], duty.per_x[0], pin, overload_price)
        return cost if duty.in_service[0] else 0.0
    cheapest = catalogue.cheapest[edge]
    option = catalogue.first_option[edge] + cheapest
    per_r = 0.0
    per_x = 0.0
    discount = 0.0
    gain = 0.0  # the most that another option could save from this stage on
    will_do = True
    for stage in range(len(catalogue.discount) - 1, -1, -1):
        duty.chosen[stage] = cheapest
        if duty.in_service[stage]:
            discount = catalogue.discount[stage]
            per_r += duty.per_r[stage]
            per_x += duty.per_x[stage]
            gain += (
                abs(duty.per_r[stage]) * catalogue.r_spread[edge] + abs(duty.per_x[stage]) * catalogue.x_spread[edge]
            )
            will_do &= gain <= discount * catalogue.extra_usd[edge]
            will_do &= (duty.peak2[stage] <= catalogue.max_current2[stage, option]) & (duty.pinned[stage] == FREE)
    if not will_do:
        return _over_stages(catalogue, duty, edge, overload_price)
    if not discount:
        return 0.0
    building = discount * catalogue.change_usd[edge, catalogue.first[edge], cheapest]
    return building + running_cost(catalogue, option, per_r, per_x)


@inlined
def duty_at_constant_currents(
    catalogue: Catalogue, loading: Loading, duty: Duty, row: int, share2: float, loss_weight: float
) -> None:
    """Fill `duty` from a row of the loading. The edge need carry only `share2` of its squared currents."""
    for stage in range(len(catalogue.discount)):
        current = loading.current[row, stage]
        multiplier = loading.voltage_price[row, stage]
        current2 = abs2(current)
        duty.in_service[stage] = loading.wanted_beyond[row, stage] > 0
        duty.peak2[stage] = share2 * current2
        duty.per_r[stage] = loss_weight * catalogue.peak_usd[stage] * current2 + multiplier * current.real
        duty.per_x[stage] = multiplier * current.imag
        duty.pinned[stage] = FREE


@inlined
def paid_station_cost(catalogue: Catalogue, edge: int, stage: int, allowed: int, peak2: float, price: float) -> float:
    """The cost in one stage of a station whose option is laid down and paid for: that of its overload."""
    if allowed == UNUSED:
        return LAST_RESORT
    return price * _overload(catalogue, stage, catalogue.first_option[edge] + allowed, peak2)


@inlined
def edge_cost(catalogue: Catalogue, duty: Duty, allowed: np.ndarray, edge: int, overload_price: float) -> float:
    """The cost of an edge's cheapest sequence, where a station keeps to the options laid down in `allowed`."""
    if edge < catalogue.lines or allowed[0, edge - catalogue.lines] == AS_NEEDED:
        return cheapest_sequence(catalogue, duty, edge, overload_price)
    cost = 0.0
    for stage in range(len(catalogue.discount)):
        duty.chosen[stage] = allowed[stage, edge - catalogue.lines]
        if duty.in_service[stage]:
            cost += paid_station_cost(catalogue, edge, stage, duty.chosen[stage], duty.peak2[stage], overload_price)
    return cost
