"""The tables and figures of Matos and Donadel (2024), beside ours."""

from typing import Any

import pandas as pd

from expt.output import charts
from expt.output.drawings import draw
from expt.output.maps import describe
from expt.output.page import Section
from expt.solvers.interface import is_published
from expt.studies.outcome import Finished
from expt.studies.papers.forms import AS_PUBLISHED, closing_sections
from expt.studies.papers.published import printed, published_plan

CONVENTION = (
    "Costs are in the paper's printed convention, which credits today's network with 4,866 kW of feeder loss: "
    "every total is 10.53 million below what its equations give. Ours are the best of the runs, without polish."
)
NOT_MADE = [
    "Figure 2 fits curves to a maker's losses, which the paper does not print. Table 3 is made from those curves.",
    "The printed curves of convergence are pictures without their figures, so ours stand alone.",
    "Tables 1, 2, 26 and 27 and Figure 1 are the input, and no result.",
]
SCENARIOS = range(1, 6)  # that the paper has tables and figures for


def _source(job: Finished) -> str:
    return AS_PUBLISHED if is_published(job.config.solver) else f"ours, {job.config.keys.encoding} encoding"


def _transformer_losses(job: Finished) -> pd.DataFrame:
    cost = job.config.values["cost"]
    rows = []
    for theirs in printed("matos2024")["table_3"]:
        row = {"transformer_mva": theirs["mva"]}
        for kind in ("copper", "iron"):
            row[f"printed_{kind}_loss_percent"] = 100 * theirs[f"{kind}_loss_pu"]
            ours = cost[f"{kind}_loss_pu"] * theirs["mva"] ** cost[f"{kind}_loss_exponent"]
            row[f"our_{kind}_loss_percent"] = 100 * ours
        rows.append(row)
    return pd.DataFrame(rows)


def _costs(jobs: list[Finished]) -> pd.DataFrame:
    """The table of costs, in millions."""
    rows = [row | {"source": "printed"} for row in printed("matos2024")["table_24_million_usd"]]
    for job in jobs:
        costs = job.result.costs | {"total": job.result.total_cost}
        head = {"scenario": job.config.keys.scenario, "source": _source(job)}
        rows.append(head | {part: usd / 1e6 for part, usd in costs.items()})
    columns = ["scenario", "source", *jobs[0].result.costs, "total"]
    return pd.DataFrame(rows)[columns].sort_values("scenario", kind="stable")


def _times(jobs: list[Finished]) -> pd.DataFrame:
    rows = [
        {"scenario": row["scenario"], "source": "printed", "mean_runtime_s": 60.0 * row["minutes"]}
        | {"convergence_iteration": row["convergence_iteration"]}
        for row in printed("matos2024")["table_25"]
    ]
    for job in jobs:
        rows.append(
            {
                "scenario": job.config.keys.scenario,
                "source": _source(job),
                "mean_runtime_s": job.runs["runtime_s"].mean(),
                "convergence_iteration": job.result.convergence_iteration,
                "near_best_iteration": job.result.near_best_iteration,
            }
        )
    return pd.DataFrame(rows).sort_values("scenario", kind="stable")


def _designs(jobs: list[Finished]) -> dict[str, tuple[Finished, Any]]:
    """The plans of one scenario, by source: the printed one, and each job's."""
    designs = {_source(job): (job, job.design) for job in jobs}
    if theirs := published_plan(jobs[0].config, jobs[0].problem):
        return {"printed": (jobs[0], theirs[1])} | designs
    return designs


def _plans(scenario: int | None, jobs: list[Finished]) -> Section:
    section = Section(f"Scenario {scenario}: the plans")
    for source, (job, design) in _designs(jobs).items():
        section.items.append(f"{source.capitalize()}: " + "; ".join(job.problem.actions(design)))
        if job.config.keys.report:
            section.figures[f"Scenario {scenario}, {source}"] = draw(describe(job.problem, design))["After"]
    return section


def _details(scenario: int, jobs: list[Finished], costs: pd.DataFrame) -> Section:
    """The four tables and the curves that the paper gives for each scenario."""
    plans = {source: job.problem.tables(design) for source, (job, design) in _designs(jobs).items()}
    stations = pd.concat({source: tables["substations"] for source, tables in plans.items()}, names=["source"])
    stations = stations.reset_index("source")
    fed_by = {source: tables["assignment"].set_index("load")["substation"] for source, tables in plans.items()}
    own = costs[costs["scenario"] == scenario].drop(columns="scenario").set_index("source")
    shares = 100 * own.drop(columns="total").div(own["total"], axis=0)
    first = 4 * scenario
    tables = {
        f"Table {first}: new substations": stations[stations["action"] == "build"].drop(columns="action"),
        f"Table {first + 1}: enlarged substations": stations[stations["action"] == "enlarge"].drop(columns="action"),
        f"Table {first + 2}: the substation of each load": pd.DataFrame(fed_by).reset_index(),
        f"Table {first + 3}: costs": own.add_suffix("_million_usd").join(shares.add_suffix("_percent")).reset_index(),
    }
    section = Section(f"Scenario {scenario}: substations, loads, costs and convergence", tables=tables, folded=True)
    for job in jobs:
        if job.config.keys.report:
            caption = f"Figure {2 * scenario + 2}: convergence, {_source(job)}"
            section.figures[caption] = charts.convergence_by_part(job.result)
    return section


def sections(jobs: list[Finished]) -> list[Section]:
    costs = _costs(jobs)
    in_millions = {part: f"{part}_million_usd" for part in costs.columns[2:]}
    tables = {
        "Table 24: costs": costs.rename(columns=in_millions),
        "Table 25: time and convergence": _times(jobs),
        "Table 3: a transformer's losses, of its rating": _transformer_losses(jobs[0]),
    }
    found = [Section("The paper's tables", [CONVENTION], tables=tables)]
    for scenario in dict.fromkeys(job.config.keys.scenario for job in jobs):
        own = [job for job in jobs if job.config.keys.scenario == scenario]
        found.append(_plans(scenario, own))
        if scenario is not None and scenario in SCENARIOS:
            found.append(_details(scenario, own, costs))
    return found + closing_sections(jobs, NOT_MADE)
