"""A planned network as a MATPOWER case, to check in another tool."""

import re
from typing import Any

import numpy as np

from expt.networks.grid import Grid
from expt.networks.topology import Forest, grow

MIN_REACTANCE_PU = 1e-7  # Newton's method cannot take a line with no impedance
USUAL_BAND_PU = (0.9, 1.1)
NO_BAND_PU = (0.0, 2.0)
LOAD_BUS = 1
SLACK_BUS = 3
UNLIMITED = 9999
CAPABILITY_COLUMNS = ["Pc1", "Pc2", "Qc1min", "Qc1max", "Qc2min", "Qc2max"]
CONTROL_COLUMNS = ["ramp_agc", "ramp_10", "ramp_30", "ramp_q", "apf"]
NOTE = """% A plan by expt, at one load level. Banks and generation are taken off the loads, at constant power.
% Transformers' iron losses and the charging of half-open lines are shunts at their buses, so the loss that expt
% reports is generation less load. For expt to read them back, mpc.branch_shunt has each branch's part of Gs and Bs:
% at its from bus, at its to bus, and as a whole. MATPOWER ignores it."""


def _matrix(name: str, columns: dict[str, Any], kept: np.ndarray | slice = slice(None)) -> str:
    """The rows `kept` of these columns, which go by MATPOWER's names. One number stands for a whole column."""
    rows = np.column_stack(np.broadcast_arrays(*columns.values()))[kept]
    lines = ["\t" + "\t".join(f"{value:.15g}" for value in row) + ";\n" for row in rows]
    return f"mpc.{name} = [\n{''.join(lines)}];"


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


def _is_line(grid: Grid) -> np.ndarray:
    """Whether each branch is a line to MATPOWER, which gives one the ratio 0."""
    from_kv, to_kv = grid.kv[grid.lines.ends].T
    return (grid.lines.ratio == 1) & (from_kv == to_kv)


def _buses(grid: Grid, forest: Forest, number: np.ndarray, end_shunts: np.ndarray) -> dict[str, Any]:
    power = grid.load_pu - grid.generation_pu
    shunt = grid.shunt_pu.astype(complex)
    np.add.at(shunt, grid.lines.ends, end_shunts)
    kind = np.full(len(number), LOAD_BUS)
    kind[list(grid.sources)] = SLACK_BUS
    band_pu = np.where(np.isfinite(grid.band_pu), grid.band_pu, USUAL_BAND_PU)
    lowest, highest = np.where(grid.is_internal[:, None], NO_BAND_PU, band_pu).T
    return {
        "bus_i": number,
        "type": kind,
        "Pd": power.real,
        "Qd": power.imag,
        "Gs": shunt.real,
        "Bs": shunt.imag,
        "area": 1,
        "Vm": 1,
        "Va": _angles_degree(grid, forest),
        "baseKV": grid.kv,
        "zone": 1,
        "Vmax": highest,
        "Vmin": lowest,
    }


def _generators(grid: Grid, number: np.ndarray) -> dict[str, Any]:
    return {
        "bus": number[list(grid.sources)],
        "Pg": 0,
        "Qg": 0,
        "Qmax": UNLIMITED,
        "Qmin": -UNLIMITED,
        "Vg": list(grid.sources.values()),
        "mBase": 1,
        "status": 1,
        "Pmax": UNLIMITED,
        "Pmin": -UNLIMITED,
        **dict.fromkeys(CAPABILITY_COLUMNS + CONTROL_COLUMNS, 0),
    }


def _branches(grid: Grid, number: np.ndarray, charging: np.ndarray) -> dict[str, Any]:
    lines = grid.lines
    impedance = np.where(np.abs(lines.impedance_pu) < MIN_REACTANCE_PU, 1j * MIN_REACTANCE_PU, lines.impedance_pu)
    return {
        "fbus": number[lines.ends[:, 0]],
        "tbus": number[lines.ends[:, 1]],
        "r": impedance.real,
        "x": impedance.imag,
        "b": charging,
        "rateA": np.nan_to_num(lines.max_current_a / grid.base_current_a, posinf=0),
        "rateB": 0,
        "rateC": 0,
        "ratio": np.where(_is_line(grid), 0, lines.ratio),
        "angle": lines.shift_degree,
        "status": lines.closed,
        "angmin": -360,
        "angmax": 360,
    }


def _branch_shunts(end_shunts: np.ndarray, whole: np.ndarray) -> dict[str, np.ndarray]:
    at_from, at_to = end_shunts.T
    return {
        "from_g": at_from.real,
        "from_b": at_from.imag,
        "to_g": at_to.real,
        "to_b": at_to.imag,
        "g": whole.real,
        "b": whole.imag,
    }


def _bus_names(buses: np.ndarray) -> str:
    names = [re.sub(r"[^\w .,()/=<>+@-]", "_", bus) for bus in buses]
    return "mpc.bus_name = {\n" + "".join(f"\t'{name}';\n" for name in names) + "};"


def matpower_case(name: str, grid: Grid) -> str:
    """The text of a case file with the fed part of the grid."""
    lines = grid.lines
    forest = grow(grid, lines.closed, grid.sources)
    fed = forest.source >= 0
    kept = fed[lines.ends].all(axis=1) & np.isfinite(lines.impedance_pu)
    ids_are_numbers = all(re.fullmatch(r"[1-9]\d{0,6}", bus, re.ASCII) for bus in grid.buses)
    number = np.array(grid.buses, int) if ids_are_numbers else np.arange(len(grid.buses)) + 1
    # A MATPOWER branch has only a charging, alike at both ends. The rest of its shunts moves to its buses.
    charging = np.where(_is_line(grid), 2 * lines.shunt_pu.imag.min(axis=1), 0)
    end_shunts = np.where(lines.closed[:, None], lines.end_shunts_pu - 0.5j * charging[:, None], lines.stub_pu)
    branch_shunts = _branch_shunts(end_shunts, lines.shunt_pu.sum(axis=1) - 1j * charging)
    parts = [
        f"function mpc = {name}\n{NOTE}\nmpc.version = '2';\nmpc.baseMVA = 1;",
        _matrix("bus", _buses(grid, forest, number, end_shunts), fed),
        _matrix("gen", _generators(grid, number)),
        _matrix("branch", _branches(grid, number, charging), kept),
    ]
    if any(column[kept].any() for column in branch_shunts.values()):
        parts.append(_matrix("branch_shunt", branch_shunts, kept))
    if not ids_are_numbers:
        parts.append(_bus_names(np.array(grid.buses)[fed]))
    return "\n\n".join(parts) + "\n"
