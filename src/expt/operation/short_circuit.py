"""Fault levels: the largest initial current of a three-phase short circuit at each bus, by IEC 60909-0.

The only voltage is c times the nominal one, at the faulted bus. Each source is an impedance to earth. Transformers
have their rated ratios, whatever their taps. Loads, generators, shunts, line charging and phase shifts are left out.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.errors import listed
from expt.networks.change import at_neutral
from expt.networks.grid import LINE, TRANSFORMER, Grid, Supply
from expt.networks.parallel import MIN_IMPEDANCE_PU
from expt.networks.thevenin import driving_point_impedances
from expt.networks.topology import components
from expt.networks.transformers import t_over_pi

MAX_REACTANCE = 0.5  # in pu of a transformer's rating. Above that the rating is a filler, such as 9999 MVA


class VoltageFactors(NamedTuple):
    """The factor c. The defaults are pandapower's, for a tolerance of 10% at low voltage."""

    higher: float = 1.1
    low: float = 1.1
    low_voltage_kv: float = 1.0  # up to here

    def by_bus(self, grid: Grid) -> Float[np.ndarray, " buses"]:
        return np.where(grid.kv <= self.low_voltage_kv, self.low, self.higher)


USUAL_FACTORS = VoltageFactors()


class FaultBranches(NamedTuple):
    """Each branch in a short circuit, open or closed: an ideal ratio at its first end, then an impedance."""

    impedance_pu: Complex[np.ndarray, " lines"]  # nan for a route with no line on it
    ratio: Float[np.ndarray, " lines"]


def _correction(reactance: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
    """K_T (6.3.3), from a transformer's reactance in pu of its own rating. It is 1 where that is not known."""
    return np.where(np.abs(reactance) <= MAX_REACTANCE, 0.95 * factor / (1 + 0.6 * np.abs(reactance)), 1.0)


def _windings(grid: Grid) -> dict[int, list[int]]:
    """The branches that meet at each star bus."""
    lines = grid.lines
    at_star = grid.is_internal[lines.ends] & ((lines.kind == TRANSFORMER) & ~grid.is_source_impedance)[:, None]
    found: dict[int, list[int]] = {}
    for line, end in np.argwhere(at_star).tolist():
        found.setdefault(int(lines.ends[line, end]), []).append(line)
    return {star: own for star, own in found.items() if len(own) in (2, 3)}


def _corrected_star(impedance_pu: np.ndarray, rating_pu: np.ndarray, factor: float) -> np.ndarray:
    """The impedances of a star's windings, corrected between each two on the rating of the smaller."""
    between = np.zeros((len(impedance_pu),) * 2, complex)
    for one, other in combinations(range(len(impedance_pu)), 2):
        pair = impedance_pu[one] + impedance_pu[other]
        between[one, other] = pair * _correction(pair.imag * min(rating_pu[one], rating_pu[other]), factor)
    if len(impedance_pu) == 2:  # the third winding's bus is out of service
        return np.full(2, between[0, 1] / 2)
    return between.sum(axis=0) + between.sum(axis=1) - between.sum() / 2


def _source_lines(grid: Grid, supply: Supply) -> Bool[np.ndarray, " lines"]:
    """The lines that stand for the grid above that source in a power flow."""
    return grid.is_source_impedance & (grid.lines.kind == LINE) & (grid.lines.ends == supply.bus).any(axis=1)


@np.errstate(invalid="ignore")  # a route has no impedance, and a branch may have no rating
def fault_branches(grid: Grid, factors: VoltageFactors = USUAL_FACTORS) -> FaultBranches:
    """The branches with their taps neutral, no magnetising current, and the correction of transformers.

    A line that stands for a source's impedance gives way to the source's fault level, or else is multiplied by c.
    """
    lines = at_neutral(grid).lines
    factor = factors.by_bus(grid)
    is_unit = lines.kind == TRANSFORMER
    hv_turns, lv_turns = lines.fixed_turns.T
    ratio = lines.ratio * lv_turns / hv_turns
    plain_pu = np.where(is_unit, lines.impedance_pu * t_over_pi(lines) / lv_turns**2, lines.impedance_pu)
    rating_pu = lines.max_current_a / lines.derating / grid.base_current_a
    rated_pu = np.nan_to_num(lines.rated_kv[:, 1] / grid.kv[lines.ends[:, 1]], nan=1.0)
    low_side = lines.ends[np.arange(len(ratio)), grid.kv[lines.ends].argmin(axis=1)]
    correction = _correction(plain_pu.imag * rating_pu / rated_pu, factor[low_side])
    impedance_pu = np.where(is_unit, plain_pu * correction, plain_pu)
    for star, own in _windings(grid).items():
        turns = np.where(lines.ends[own, 0] == star, ratio[own], 1.0)  # which refer a winding to the star
        corrected = _corrected_star(plain_pu[own] * turns**2, rating_pu[own] / turns, factor[star])
        impedance_pu[own] = corrected / turns**2
    levels = {supply.bus: supply for supply in grid.supplies if grid.is_internal[supply.bus]}
    for bus, supply in levels.items():
        impedance_pu[_source_lines(grid, supply)] *= factor[bus] if np.isinf(supply.fault_level_mva) else 0
    return FaultBranches(impedance_pu, ratio)


def source_impedance_pu(grid: Grid, supply: Supply, factors: VoltageFactors = USUAL_FACTORS) -> complex:
    """The impedance from a source's bus to earth (6.2). It is 0 with no fault level."""
    direction = complex(supply.r_over_x, 1)
    return complex(factors.by_bus(grid)[supply.bus] / supply.fault_level_mva * direction / abs(direction))


def _ka_through_one_pu(grid: Grid, factors: VoltageFactors) -> Float[np.ndarray, " buses"]:
    return factors.by_bus(grid) / (np.sqrt(3) * grid.kv)


def least_impedance_pu(
    grid: Grid, factors: VoltageFactors = USUAL_FACTORS, max_fault_ka: Float[np.ndarray, " buses"] | None = None
) -> Float[np.ndarray, " buses"]:
    """The smallest |Z| at each bus that keeps these limits, or else the grid's own. It is 0 where there is none."""
    limits_ka = grid.max_fault_ka if max_fault_ka is None else max_fault_ka
    return np.zeros(len(grid.buses)) if limits_ka is None else _ka_through_one_pu(grid, factors) / limits_ka


def _seen_from_nodes(
    ends: Int[np.ndarray, "lines 2"], branches: FaultBranches, sources: list[tuple[int, complex]], count: int
) -> Complex[np.ndarray, " count"]:
    """The impedance at each node: 0 at an infinite source, and nan where no source feeds it."""
    admittance = 1 / branches.impedance_pu
    across = admittance / branches.ratio
    diagonal = np.zeros(count, complex)
    np.add.at(diagonal, ends, np.column_stack([across / branches.ratio, admittance]))
    is_loop = ends[:, 0] == ends[:, 1]
    np.add.at(diagonal, ends[is_loop, 0], -2 * across[is_loop])
    is_infinite = np.zeros(count, bool)
    for node, impedance_pu in sources:
        if impedance_pu:
            diagonal[node] += 1 / impedance_pu
        else:
            is_infinite[node] = True
    part = components(count, ends)
    is_free = np.isin(part, part[[node for node, _ in sources]]) & ~is_infinite
    is_link = is_free[ends].all(axis=1) & ~is_loop
    number = np.cumsum(is_free) - 1
    found = np.where(is_infinite, 0j, np.nan)
    found[is_free] = driving_point_impedances(diagonal[is_free], number[ends[is_link]], across[is_link])
    return found


def fault_currents_ka(grid: Grid, factors: VoltageFactors = USUAL_FACTORS) -> Float[np.ndarray, " buses"]:
    """The fault level at each bus: inf at a source that has none of its own, and nan where no source feeds it."""
    lines = grid.lines
    impedance_pu, ratio = fault_branches(grid, factors)
    is_short = np.abs(impedance_pu) < abs(MIN_IMPEDANCE_PU)
    is_coupler = lines.closed & is_short & np.isclose(ratio, 1)
    node = components(len(grid.buses), lines.ends[is_coupler])
    live = lines.closed & ~is_coupler & np.isfinite(impedance_pu)
    branches = FaultBranches(np.where(is_short, MIN_IMPEDANCE_PU, impedance_pu)[live], ratio[live])
    sources = [(node[each.bus], source_impedance_pu(grid, each, factors)) for each in grid.supplies if each.existing]
    seen_pu = _seen_from_nodes(node[lines.ends[live]], branches, sources, node.max() + 1)
    with np.errstate(divide="ignore"):
        return _ka_through_one_pu(grid, factors) / np.abs(seen_pu)[node]


def source_notes(grid: Grid) -> list[str]:
    """What a reader of fault levels must know of the sources."""
    sources = [each for each in grid.supplies if each.existing]
    unknown = [each for each in sources if np.isinf(each.fault_level_mva)]
    hint = "network.fault_level_mva=MVA, or the column fault_level_mva of substations"
    notes = []
    if infinite := [grid.bus_name(each.bus) for each in unknown if not _source_lines(grid, each).any()]:
        notes.append(
            f"the source at bus {listed(infinite, 6)} has no fault level and is taken as infinite, so fault levels "
            f"are too high, most of all near it; give {hint}"
        )
    if len(infinite) < len(unknown):
        notes.append(f"a source with no fault level has its impedance in the power flow instead; or give {hint}")
    if rated := [grid.bus_name(each.bus) for each in sources if each.units]:
        notes.append(
            f"the transformers above the source at bus {listed(rated, 6)} are only a rating, and are not counted in "
            "fault levels: the source's fault level must be that on their low side, and no plan changes it"
        )
    return notes
