"""Tables 4 to 8 of Rocha et al. (2012), beside ours."""

import numpy as np
import pandas as pd

from expt.output import charts
from expt.output.drawings import draw
from expt.output.page import Section
from expt.studies.outcome import Finished
from expt.studies.papers.published import printed

NOTE = (
    "The paper's currents lack the √3: its 199 A is 114.7 A. Its powers are given here in kW and kvar and without "
    "their signs of direction. Our index is volts for each dollar, where the paper's is volts for each km."
)


def _beside(theirs: list[dict], ours: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    def marked(table: pd.DataFrame, mark: str) -> pd.DataFrame:
        return table.rename(columns=lambda name: name if name in on else f"{mark}_{name}")

    return marked(pd.DataFrame(theirs), "printed").merge(marked(ours, "our"), on=on, how="left")


def sections(jobs: list[Finished]) -> list[Section]:
    paper, job = printed("rocha2012"), jobs[0]
    own = job.result.tables
    if "steps" not in own:  # another solver was asked for
        return []
    steps, flows = (
        own[name].assign(line=own[name]["from_bus"] + "-" + own[name]["to_bus"]) for name in ("steps", "flows")
    )
    flows = flows[flows["level"] == 1].assign(current_times_root_3_a=np.sqrt(3) * flows["current_a"])
    built = [
        {"step": k, "line": step["line"], "cost_usd": step["cost_usd"]} for k, step in enumerate(paper["steps"], 1)
    ]
    volts = [
        {"step": k, "bus": bus, "voltage_v": v}
        for k, step in enumerate(paper["steps"], 1)
        for bus, v in step["volts"].items()
    ]
    # A load bus injects minus its load, and a source what leaves it by its lines.
    grid = job.problem.case.grid  # type: ignore[attr-defined]
    injected = -1000 * grid.load_pu
    for bus in grid.sources:
        leaving = flows[(flows["from_bus"] == grid.buses[bus]) | (flows["to_bus"] == grid.buses[bus])]
        injected[bus] = leaving["p_kw"].sum() + 1j * leaving["q_kvar"].sum()
    injections = pd.DataFrame({"bus": grid.buses, "p_kw": injected.real, "q_kvar": injected.imag})
    tables = {
        "Table 4: the steps": _beside(
            built, steps.rename(columns={"cost": "cost_usd"})[["step", "line", "cost_usd", "index"]], ["step"]
        ),
        "Table 5: voltages after each step": _beside(volts, own["step_voltages"], ["step", "bus"]),
        "Table 6: injections": _beside(paper["injections"], injections, ["bus"]),
        "Table 7: lines": _beside(
            paper["flows"], flows[["line", "current_times_root_3_a", "current_a", "p_kw", "q_kvar"]], ["line"]
        ),
        "Table 8: construction cost": pd.DataFrame(
            [*paper["totals"], {"source": "ours", "cost_usd": job.result.total_cost}]
        ),
    }
    figures = {
        "Figure 3: the network": draw(job.problem, job.design)["After"],
        "Figure 4: investment": charts.investment(steps),
    }
    return [Section("The paper's tables", [NOTE], tables=tables, figures=figures)]
