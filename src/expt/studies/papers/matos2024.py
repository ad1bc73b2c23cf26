"""Tables 24 and 25 of Matos and Donadel (2024), and their plans, beside ours."""

import pandas as pd

from expt.output.drawings import draw
from expt.output.page import Section
from expt.studies.outcome import Finished
from expt.studies.papers.published import printed, published_plan

CONVENTION = (
    "Costs are in the paper's printed convention, which credits today's network with 4,866 kW of feeder loss: "
    "every total is 10.53 million below what its equations give. Ours are the best of the runs, without polish."
)


def _source(job: Finished) -> str:
    return f"ours, {job.config.keys.encoding} encoding"


def sections(jobs: list[Finished]) -> list[Section]:
    paper = printed("matos2024")
    costs = [row | {"source": "printed"} for row in paper["table_24_million_usd"]]
    times = [
        {"scenario": row["scenario"], "source": "printed", "mean_runtime_s": 60.0 * row["minutes"]}
        | {"convergence_iteration": row["convergence_iteration"]}
        for row in paper["table_25"]
    ]
    plans: dict[object, Section] = {}
    for job in jobs:
        scenario, result = job.config.keys.scenario, job.result
        head = {"scenario": scenario, "source": _source(job)}
        costs.append(head | {part: usd / 1e6 for part, usd in (result.costs | {"total": result.total_cost}).items()})
        times.append(
            head
            | {"mean_runtime_s": job.runs["runtime_s"].mean(), "convergence_iteration": result.convergence_iteration}
        )
        designs = {_source(job): job.design}
        if scenario not in plans and (theirs := published_plan(job.config, job.problem)):
            designs = {"printed": theirs[1]} | designs
        section = plans.setdefault(scenario, Section(f"Scenario {scenario}: the plans"))
        for source, design in designs.items():
            section.items.append(f"{source.capitalize()}: " + "; ".join(job.problem.actions(design)))
            if job.config.keys.report:
                section.figures[f"Scenario {scenario}, {source}"] = draw(job.problem, design)["After"]

    parts = [*jobs[0].result.costs, "total"]
    table_24 = pd.DataFrame(costs)[["scenario", "source", *parts]].rename(
        columns={p: f"{p}_million_usd" for p in parts}
    )
    tables = {
        "Table 24: costs": table_24.sort_values("scenario", kind="stable"),
        "Table 25: time and convergence": pd.DataFrame(times).sort_values("scenario", kind="stable"),
    }
    return [Section("The paper's tables", [CONVENTION], tables=tables), *plans.values()]
