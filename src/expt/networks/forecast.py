"""A grid with other loads and generators, which the file's own cases follow: in a later year, or with one more."""

from dataclasses import fields, replace

import numpy as np
from jaxtyping import Complex, Float

from expt.networks.change import NO_POWER_PU
from expt.networks.grid import LINE, Branches, Factors, Grid, OperatingCase
from expt.networks.injections import CONSTANT, LOAD, SCALED, Injections

Powers = Complex[np.ndarray, " buses"]


def powers_by(factors: Factors, grid: Grid) -> tuple[Powers, Powers]:
    """The load and the generation at each bus."""
    generators = grid.generators
    feeds_in = generators.power_pu.real >= 0
    installed = {kind: generators.by_bus(len(grid.buses), (generators.kind == kind) & feeds_in) for kind in SCALED}
    installed["other"] -= grid.negative_load_pu
    load = factors.load_p * grid.planning_load_pu.real + 1j * factors.load_q * grid.planning_load_pu.imag
    return load, grid.steady_pu + sum(getattr(factors, kind) * installed[kind] for kind in SCALED)


def _by_factors(case: OperatingCase, grid: Grid) -> OperatingCase:
    assert case.factors
    load, generation = powers_by(case.factors, grid)
    return replace(case, load_pu=load, generation_pu=generation)


def _ratio(new: Powers, old: Powers, otherwise: float) -> Float[np.ndarray, " buses"]:
    return np.divide(np.abs(new), np.abs(old), np.full(len(new), otherwise), where=np.abs(old) > NO_POWER_PU)


def in_year(grid: Grid, year: int, load_growth: float, generation_growth: float) -> Grid:
    """The grid so many years on, without the elements that start later. Steady generators and storage do not grow.

    A case that gives each bus's own powers changes there as the sum of the bus's elements does.
    """
    of_load = (1 + load_growth) ** year
    of_generation = (1 + generation_growth) ** year

    def grown(elements: Injections, factor: np.ndarray) -> Injections:
        return replace(elements, power_pu=elements.power_pu * factor * (elements.start_year <= year))

    loads = grid.loads
    generators = grid.generators
    scaled = np.where(generators.power_pu.real < 0, of_load, of_generation)
    later = replace(
        grid,
        loads=grown(loads, np.where(loads.power_pu.real * loads.scaling < 0, of_generation, of_load)),
        generators=grown(generators, np.where(np.isin(generators.kind, SCALED), scaled, 1)),
    )
    load = _ratio(later.planning_load_pu, grid.planning_load_pu, of_load)
    generation = _ratio(later.planning_generation_pu, grid.planning_generation_pu, of_generation)
    cases = []
    for case in grid.cases:
        if case.factors:
            cases.append(_by_factors(case, later))
        else:
            fed_in = later.steady_pu + generation * (case.generation_pu - grid.steady_pu)
            cases.append(replace(case, load_pu=load * case.load_pu, generation_pu=fed_in))
    return replace(later, cases=cases)


def _shares(grid: Grid, kind: str) -> Float[np.ndarray, " cases"]:
    """In each of the file's cases, the share of its full power at which an element of this kind runs.

    It is that of the buses which have one, or else of all generation. Where those never run, it is 1.
    """
    if kind == LOAD:
        in_cases = np.array([case.load_pu.real for case in grid.cases])
        full = grid.planning_load_pu.real
    else:
        in_cases = np.array([(case.generation_pu - grid.steady_pu).real for case in grid.cases])
        full = grid.planning_generation_pu.real
    has_kind = grid.generators.by_bus(len(grid.buses), grid.generators.kind == kind).real > 0
    buses = has_kind if has_kind.any() else slice(None)
    totals = in_cases[:, buses].sum(axis=1)
    if totals.max() < NO_POWER_PU:
        return np.ones(len(totals))
    return totals / (full[buses].sum() or totals.max())


def with_element(grid: Grid, own: str, kind: str, bus: int, power_pu: complex, profile: int = CONSTANT) -> Grid:
    """The grid with one more load or generator, which follows its cases as the others of its kind do."""
    new = Injections([own], np.array([kind]), np.array([bus]), np.array([power_pu]), np.ones(1))
    new = replace(new, p_profile=np.array([profile]), q_profile=np.array([profile]))
    side = "loads" if kind == LOAD else "generators"
    larger = replace(grid, **{side: getattr(grid, side).joined(new)})
    at_bus = new.by_bus(len(grid.buses), np.ones(1))
    cases = []
    for case, share in zip(grid.cases, _shares(grid, kind) if grid.cases else [], strict=True):
        if case.factors:
            cases.append(_by_factors(case, larger))
        elif kind == LOAD:
            cases.append(replace(case, load_pu=case.load_pu + share * at_bus))
        else:
            cases.append(replace(case, generation_pu=case.generation_pu + share * at_bus))
    return replace(larger, cases=cases)


def with_spur(grid: Grid, bus: int, new_bus: str, route: str, length_km: float) -> Grid:
    """The grid with a last bus like this one, and a last branch that is a route to it."""
    spur = Branches(
        ids=[route],
        names=[""],
        kind=np.array([LINE]),
        ends=np.array([[bus, len(grid.buses)]]),
        impedance_pu=np.full(1, np.nan, complex),
        closed=np.zeros(1, bool),
        switchable=np.zeros(1, bool),
        ratio=np.ones(1),
        shift_degree=np.zeros(1),
        shunt_pu=np.zeros((1, 2), complex),
        stub_pu=np.zeros((1, 2), complex),
        length_km=np.array([length_km]),
        conductor=np.array([-1]),
        max_current_a=np.array([np.inf]),
        end_rating=np.ones((1, 2)),
        rated_kv=np.full((1, 2), np.nan),
        max_loading_percent=np.array([np.nan]),
        fixed_turns=np.ones((1, 2)),
    )
    pairs = {each.name: (getattr(grid.lines, each.name), getattr(spur, each.name)) for each in fields(Branches)}
    columns: dict = {
        name: old + new if isinstance(old, list) else np.concatenate([old, new]) for name, (old, new) in pairs.items()
    }
    return replace(
        grid,
        buses=[*grid.buses, new_bus],
        names=[*grid.names, ""],
        kv=np.append(grid.kv, grid.kv[bus]),
        band_pu=np.vstack([grid.band_pu, grid.band_pu[bus]]),
        shunt_pu=np.append(grid.shunt_pu, 0),
        max_fault_ka=None if grid.max_fault_ka is None else np.append(grid.max_fault_ka, np.inf),
        xy_km=None if grid.xy_km is None else np.vstack([grid.xy_km, [np.nan, np.nan]]),
        lines=Branches(**columns),
        cases=[
            replace(case, load_pu=np.append(case.load_pu, 0), generation_pu=np.append(case.generation_pu, 0))
            for case in grid.cases
        ],
        stages=[],
    )
