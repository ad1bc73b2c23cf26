"""Tables 4 to 8 of Rocha et al. (2012), beside ours."""

import numpy as np
import pandas as pd

from expt.output import charts
from expt.output.drawings import draw
from expt.output.maps import describe
from expt.output.page import Section
from expt.studies.outcome import Finished
from expt.studies.papers.forms import AS_PUBLISHED, by_form, closing_sections, marked
from expt.studies.papers.published import printed

NOTE = (
    "The paper's currents lack the √3: its 199 A is 114.7 A. Its powers are given here in kW and kvar and without "
    "their signs of direction. Our index is volts for each dollar, and the paper's Table 4 prints volts for each km: "
    "with one price a km, they rank alike. Its first step prints a length, and no index."
)
NOT_MADE = ["Tables 1 to 3 and Figures 1 and 2 are the input and the method, and no result."]
KEYS = {
    "steps": ["step"],
    "candidates": ["step", "line"],
    "volts": ["step", "bus"],
    "injections": ["bus"],
    "flows": ["line"],
}
CAPTIONS = {
    "steps": "Table 4: the steps",
    "candidates": "Table 4 candidates: each step's lines and their indices",
    "volts": "Table 5: voltages after each step",
    "injections": "Table 6: injections",
    "flows": "Table 7: lines",
}


def _printed_tables() -> dict[str, pd.DataFrame]:
    paper = printed("rocha2012")
    steps = list(enumerate(paper["steps"], 1))
    rows = {
        "steps": [{"step": k, "line": step["line"], "cost_usd": step["cost_usd"]} for k, step in steps],
        "candidates": [
            {"step": k, "line": line, "index_v_per_km": index}
            for k, candidates in enumerate(paper["candidates_volts_per_km"], 1)
            for line, index in candidates.items()
        ],
        "volts": [{"step": k, "bus": bus, "voltage_v": v} for k, step in steps for bus, v in step["volts"].items()],
        "injections": paper["injections"],
        "flows": paper["flows"],
    }
    return {name: pd.DataFrame(table) for name, table in rows.items()}


def _by_ends(table: pd.DataFrame) -> pd.DataFrame:
    """The paper knows a line by its buses."""
    return table.assign(line=table["from_bus"] + "-" + table["to_bus"])


def _injections(job: Finished, flows: pd.DataFrame) -> pd.DataFrame:
    """A load bus injects minus its load, and a source what leaves it by its lines."""
    grid = job.problem.instance.grid  # type: ignore[attr-defined]
    injected = -1000 * grid.load_pu
    for bus in grid.sources:
        leaving = flows[(flows["from_bus"] == grid.buses[bus]) | (flows["to_bus"] == grid.buses[bus])]
        injected[bus] = leaving["p_kw"].sum() + 1j * leaving["q_kvar"].sum()
    return pd.DataFrame({"bus": grid.buses, "p_kw": injected.real, "q_kvar": injected.imag})


def _own_tables(job: Finished) -> dict[str, pd.DataFrame]:
    own = job.result.tables
    flows = _by_ends(own["flows"][own["flows"]["level"] == 1])
    flows["current_times_root_3_a"] = np.sqrt(3) * flows["current_a"]
    tables = {
        "steps": _by_ends(own["steps"]).rename(columns={"cost": "cost_usd"})[["step", "line", "cost_usd", "index"]],
        "volts": own["step_voltages"],
        "injections": _injections(job, flows),
        "flows": flows[["line", "current_times_root_3_a", "current_a", "p_kw", "q_kvar"]],
    }
    if "step_candidates" in own:  # a job that was kept from version 0.2 has none
        tables["candidates"] = _by_ends(own["step_candidates"])[["step", "line", "index_v_per_km", "chosen"]]
    return tables


def sections(jobs: list[Finished]) -> list[Section]:
    jobs = [job for job in jobs if "steps" in job.result.tables]
    if not jobs:  # another solver was asked for
        return []
    ours, published = by_form(jobs)
    beside = {name: marked(table, "printed", KEYS[name]) for name, table in _printed_tables().items()}
    totals = list(printed("rocha2012")["totals"])
    for mark, source, own in [("our", "ours", ours), ("as_published", AS_PUBLISHED, published)]:
        if own:
            for name, table in _own_tables(own[0]).items():
                if own is published:
                    table = table.drop(columns="name", errors="ignore")
                beside[name] = beside[name].merge(marked(table, mark, KEYS[name]), on=KEYS[name], how="left")
            totals.append({"source": source, "cost_usd": own[0].result.total_cost})
    tables = {CAPTIONS[name]: table for name, table in beside.items()}
    tables["Table 8: construction cost"] = pd.DataFrame(totals)
    job = jobs[0]
    figures = {
        "Figure 3: the network": draw(describe(job.problem, job.design))["After"],
        "Figure 4: investment": charts.investment(job.result.tables["steps"]),
    }
    return [Section("The paper's tables", [NOTE], tables=tables, figures=figures), *closing_sections(jobs, NOT_MADE)]
