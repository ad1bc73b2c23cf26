"""A planned network as a MATPOWER case, to check in another tool."""

import re
from typing import Any

import numpy as np

from expt.networks.grid import Grid
from expt.networks.topology import Forest, grow

MIN_REACTANCE_PU = 1e-7  # Newton's method cannot take a line with no impedance
USUAL_BAND_PU = (0.9, 1.1)
NO_BAND_PU = (0.0, 2.0)
NOTE = """% A plan by expt, at one load level. Banks and generation are taken off the loads, at constant power.
% Transformers' iron losses and the charging of half-open lines are shunts at their buses, so the loss that expt
% reports is generation less load. For expt to read them back, mpc.branch_shunt has each branch's part of Gs and Bs:
% at its from bus, at its to bus, and as a whole. MATPOWER ignores it."""


def _matrix(name: str, columns: list[Any]) -> str:
    rows = np.column_stack(np.broadcast_arrays(*columns))
    return (
        f"mpc.{name} = [\n" + "".join("\t" + "\t".join(f"{value:.15g}" for value in row) + ";\n" for row in rows) + "];"
    )


def _angles_degree(grid: Grid, forest: Forest) -> np.ndarray:
    """Each bus's angle at no load. Newton's method starts from these, and behind a shift it fails from 0."""
    angle = np.zeros(len(grid.buses))
    for supply in grid.supplies:
        if supply.existing:
            angle[supply.bus] = supply.angle_degree
    for bus in forest.order[forest.parent[forest.order] >= 0].tolist():
        line = forest.line[bus]
        parent = forest.parent[bus]
        lag = grid.lines.shift_degree[line]
        angle[bus] = angle[parent] - (lag if grid.lines.ends[line, 0] == parent else -lag)
    return angle


def matpower_case(name: str, grid: Grid) -> str:
    lines = grid.lines
    sources = grid.sources
    forest = grow(grid, lines.closed, sources)
    fed = forest.source >= 0
    kept = fed[lines.ends].all(axis=1) & np.isfinite(lines.impedance_pu)
    own_numbers = all(re.fullmatch(r"[1-9]\d{0,6}", bus, re.ASCII) for bus in grid.buses)
    number = np.array(grid.buses, int) if own_numbers else np.arange(len(grid.buses)) + 1

    is_line = (lines.ratio == 1) & (grid.kv[lines.ends[:, 0]] == grid.kv[lines.ends[:, 1]])
    charging = np.where(is_line, 2 * lines.shunt_pu.imag.min(axis=1), 0)
    shunt = grid.shunt_pu.astype(complex)
    moved = np.where(lines.closed[:, None], lines.end_shunts_pu - 0.5j * charging[:, None], lines.stub_pu)
    np.add.at(shunt, lines.ends, moved)
    own_shunts = np.column_stack([moved, lines.shunt_pu.sum(axis=1) - 1j * charging])[kept].copy().view(float)
    angle = _angles_degree(grid, forest)
    band_pu = np.where(np.isfinite(grid.band_pu), grid.band_pu, USUAL_BAND_PU)
    lowest, highest = np.where(grid.is_internal[:, None], NO_BAND_PU, band_pu)[fed].T
    power = grid.load_pu - grid.generation_pu
    kind = np.where(np.isin(np.arange(len(fed)), list(sources)), 3, 1)
    impedance = np.where(np.abs(lines.impedance_pu) < MIN_REACTANCE_PU, 1j * MIN_REACTANCE_PU, lines.impedance_pu)
    rating_mva = np.nan_to_num(lines.max_current_a / grid.base_current_a, posinf=0)

    at_buses = [each[fed] for each in (number, kind, power.real, power.imag, shunt.real, shunt.imag)]
    in_lines = [each[kept] for each in (*number[lines.ends].T, impedance.real, impedance.imag, charging, rating_mva)]
    turns = np.where(is_line, 0, lines.ratio)[kept], lines.shift_degree[kept]
    names = [re.sub(r"[^\w .,()/=<>+@-]", "_", bus) for bus in np.array(grid.buses)[fed]]
    parts = [
        f"function mpc = {name}\n{NOTE}\nmpc.version = '2';\nmpc.baseMVA = 1;",
        _matrix("bus", [*at_buses, 1, 1, angle[fed], grid.kv[fed], 1, highest, lowest]),
        _matrix(
            "gen", [number[list(sources)], 0, 0, 9999, -9999, list(sources.values()), 1, 1, 9999, -9999, *[0] * 11]
        ),
        _matrix("branch", [*in_lines, 0, 0, *turns, lines.closed[kept], -360, 360]),
        *[_matrix("branch_shunt", list(own_shunts.T))] * bool(own_shunts.any()),
        *["mpc.bus_name = {\n" + "".join(f"\t'{each}';\n" for each in names) + "};"] * (not own_numbers),
    ]
    return "\n\n".join(parts) + "\n"
