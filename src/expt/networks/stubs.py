"""A branch that is open at one end only, and so is still charged from the other."""

import numpy as np
from jaxtyping import Bool, Complex

from expt.networks.grid import Branches, Grid


def stubs_pu(lines: Branches, is_charged: Bool[np.ndarray, "lines 2"]) -> Complex[np.ndarray, "lines 2"]:
    """What these ends see of their branches: the near shunt, and the far one through the impedance."""
    both_shunts = 1 + 1 / (1 + np.nan_to_num(lines.impedance_pu) * lines.shunt_pu[:, 1])
    return lines.end_shunts_pu * both_shunts[:, None] * is_charged


def charged_ends(grid: Grid) -> Bool[np.ndarray, "lines 2"]:
    """The end at which each branch stays connected when it is open, also where it draws no charging current."""
    lines = grid.lines
    switched = {(switch.branch, switch.bus) for switch in grid.switches}
    pairs = [(own, grid.buses[bus]) for own, ends in zip(lines.ids, lines.ends.tolist(), strict=True) for bus in ends]
    has_switch = np.array([pair in switched for pair in pairs], bool).reshape(-1, 2)
    has_stub = lines.stub_pu != 0
    by_switches = ~has_switch & has_switch[:, ::-1] & lines.switchable[:, None]
    return np.where(has_stub.any(axis=1, keepdims=True), has_stub, by_switches)
