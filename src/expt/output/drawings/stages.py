"""An investment programme: what is spent in each stage, its map, and the voltages."""

from dataclasses import replace

from matplotlib.figure import Figure

from expt.networks.change import as_built
from expt.operation.exact import in_case, solved
from expt.output.atlas.electrical import grid_atlas
from expt.output.atlas.model import Atlas
from expt.output.canvas import canvas, colours, legend_below, separators
from expt.output.drawings.electrical import rewirings
from expt.output.drawings.feeder import voltage_profiles
from expt.problems.stages import plan
from expt.problems.stages.model import Programme
from expt.problems.stages.problem import Stages


def _spending(problem: Stages, design: Programme) -> Figure:
    figure, axes = canvas()
    spent = plan.spending(problem.instance, design, problem.states(design)).fillna(0)
    numbers = spent.index + 1
    below = spent.cumsum(axis=1) - spent
    totals = spent.sum(axis=1)
    for part in spent:
        axes.bar(numbers, spent[part], 0.6, bottom=below[part], label=str(part).capitalize())
    axes.plot(numbers, totals * problem.instance.discount, "kD", mfc="white", label="Present value")
    axes.set(xticks=numbers, xlabel="Stage", ylabel=f"At the stage's start ({problem.unit})")
    axes.set_ylim(0, 1.05 * totals.max() or 1)
    separators(axes.yaxis)
    legend_below(figure)
    return figure


def draw(problem: Stages, design: Programme) -> dict[str, Figure]:
    states = problem.states(design)
    steps = zip([problem.before[0], *states], states, problem.marks_by_stage(design), strict=False)
    figures = {"Spending by stage": _spending(problem, design)}
    figures |= rewirings(problem.grid, {f"Stage {number}": step for number, step in enumerate(steps, 1)})
    if flows := {state.case.name.capitalize(): state.flow for state in states if state.flow.converged}:
        tints = colours(range(len(flows)))
        band_pu = problem.criteria.bounds(states[0].case, problem.grid).band_pu
        figures["Voltage profile"] = voltage_profiles(flows, band_pu, "Voltage at peak (pu)", tints)
    return figures


def atlas(problem: Stages, design: Programme) -> Atlas:
    states = problem.states(design)
    later = problem.cases[1:]
    grids = [state.grid for state in states]
    inherited = [solved(case, in_case(as_built(grids, stage), case)) for stage, case in enumerate(later)]
    found = grid_atlas(problem, list(zip([problem.before[0], *inherited], states, strict=True)), {})
    note = "Before is the network that a stage inherits, under that stage's load."
    return replace(found, first_sheet=0, sheet_word="Stage", notes=[note, *found.notes])
