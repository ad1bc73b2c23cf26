"""Where the banks and taps are, and what they do to the voltage."""

import numpy as np
from matplotlib.figure import Figure

from expt.output.canvas import PALETTE
from expt.output.drawings.feeder import Sketch, voltage_profile
from expt.problems.capacitors import plain
from expt.problems.capacitors.model import Setting
from expt.problems.capacitors.problem import Capacitors


def draw(problem: Capacitors, design: Setting) -> dict[str, Figure]:
    case, model = problem.case, problem.case.model
    sketch, used = Sketch(case.grid, case.forest), np.flatnonzero(design.banks.any(axis=1))
    sketch.buses(used, "Capacitor banks", "^", PALETTE[1])
    sketch.lines(case.tap_lines, "Line with a tap", colors=PALETTE[3], linewidths=5)
    figures = {"The feeder": sketch.finish(used)}
    flows = plain.flows(case, design)
    if solved := [k for k, flow in enumerate(flows) if flow.converged]:
        peak = max(solved, key=lambda k: model.levels[k].factor)
        band = model.min_voltage_pu, model.max_voltage_pu
        figures["Voltage profile"] = voltage_profile(problem.before[peak], flows[peak], model.levels[peak].factor, band)
    return figures
