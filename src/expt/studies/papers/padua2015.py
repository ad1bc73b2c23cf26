"""Tables IX to XV of Pádua et al. (2015), beside ours."""

import pandas as pd

from expt.output.drawings import draw
from expt.output.page import Section
from expt.solvers.solve import standing_order
from expt.studies import statistics
from expt.studies.outcome import Finished
from expt.studies.papers.published import OTHER_RULE, printed

KEYS = ("iterations", "patience", "psize", "b")
CAPTIONS = {"IX": "Table IX: 100 iterations, or 50 without gain", "X": "Table X: 200 iterations, or 75 without gain"}


def sections(jobs: list[Finished]) -> list[Section]:
    found = []
    for network, section in [("padua54", _small_system), ("bernal417", _large_system)]:
        own = [job for job in jobs if job.result.network == network]
        if any(job.config.values["cost"].get("through_unbuilt", True) for job in own):
            found.append(Section(network, [f"{OTHER_RULE}."]))
        elif own:
            found.append(section(own))
    return found


def _large_system(jobs: list[Finished]) -> Section:
    paper, best = printed("padua2015")["bernal417"], min(jobs, key=lambda job: standing_order(job.result))
    costs = [{"source": "printed", **paper["costs"], "feasible": True}]
    for job in jobs:
        result, polished = job.result, job.config.keys.polish and job.config.solver.wants_polish
        source = f"our {result.solver}" + ", polished" * polished
        costs.append({"source": source, **result.costs, "total": result.total_cost, "feasible": result.feasible})
    ours = best.result.tables["substations"].set_index("bus")[["capacity_mva", "load_mva"]].add_prefix("our_")
    tables = {
        f"Table XIV: costs in {best.result.unit}": pd.DataFrame(costs),
        "Table XV: substations, beside those of our best plan": pd.DataFrame(paper["substations"]).join(ours, on="bus"),
    }
    figures = {"Our best plan for 417 buses": draw(best.problem, best.design)["After"]}
    return Section("The 417-bus system", [f"{paper['caveat']}."], tables=tables, figures=figures)


def _small_system(jobs: list[Finished]) -> Section:
    paper, rows = printed("padua2015"), dict[str, list[dict[str, object]]]()
    for job in jobs:
        solver, ours = job.config.values["solver"], statistics.describe(job.runs)
        theirs: dict = next((row for row in paper["runs"] if all(row[key] == solver.get(key) for key in KEYS)), {})
        row = {key: solver.get(key) for key in ("psize", "b", "b1")}
        for name, own in [
            ("mean", "mean"),
            ("std", "std"),
            ("cv_percent", "cv_percent"),
            ("runtime_s", "mean_runtime_s"),
        ]:
            row |= {f"printed_{name}": theirs.get(name), f"our_{name}": ours[own]}
        rows.setdefault(CAPTIONS.get(theirs.get("table", ""), "Other settings"), []).append(row)

    best = min(jobs, key=lambda job: standing_order(job.result))
    result, plan = best.result, paper["plans"][0]["plan"]
    repriced = best.problem.appraise(best.problem.parse(plan, "the printed plan"))
    costs = [
        {"source": "printed", **paper["costs_usd"]},
        {"source": "printed plan, priced here", **repriced.costs, "total": repriced.total},
        {"source": "our best", **result.costs, "total": result.total_cost},
    ]
    conductors = pd.DataFrame({"printed_conductor": plan["lines"], "our_conductor": result.plan["lines"]})
    stations = result.tables["substations"][["bus", "capacity_mva", "load_mva"]].rename(
        columns=lambda c: c if c == "bus" else f"our_{c}"
    )
    stations.insert(1, "printed_capacity_mva", stations["bus"].map(plan["substations"]))
    stations.insert(3, "printed_load_mva", stations["bus"].map(paper["substation_load_mva"]))
    tables = {caption: pd.DataFrame(table) for caption, table in rows.items()} | {
        "Table XI: costs in USD": pd.DataFrame(costs),
        "Table XII: the lines in service": conductors.fillna("–").reset_index(names="line"),
        "Table XIII: substations": stations,
    }
    figures = {"Our best plan": draw(best.problem, best.design)["After"]}
    return Section("The 54-bus system", tables=tables, figures=figures)
