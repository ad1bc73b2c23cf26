"""Tables IX to XV of Pádua et al. (2015), beside ours."""

import pandas as pd

from expt.output.drawings import draw
from expt.output.maps import describe
from expt.output.page import Section
from expt.solvers.interface import is_published
from expt.solvers.solve import merit_order
from expt.studies import statistics
from expt.studies.outcome import Finished
from expt.studies.papers.forms import AS_PUBLISHED, by_form, closing_sections
from expt.studies.papers.published import OTHER_RULE, printed

KEYS = ("iterations", "patience", "psize", "b")
CAPTIONS = {"IX": "Table IX: 100 iterations, or 50 without gain", "X": "Table X: 200 iterations, or 75 without gain"}
FIGURES = {"mean": "mean", "std": "std", "cv_percent": "cv_percent", "runtime_s": "mean_runtime_s"}  # and our names
STALLING = (
    "As published, a run ends when no member of the reference set is new, long before either limit, so Tables IX and "
    "X come out alike. The printed times do grow with the limits: the paper's program may do more than its text says."
)
NOT_MADE = ["Tables I to VIII and Figures 1 and 2 are the input and the method, and no result."]


def sections(jobs: list[Finished]) -> list[Section]:
    found = []
    for network, section in [("padua54", _small_system), ("bernal417", _large_system)]:
        own = [job for job in jobs if job.result.network == network]
        if any(job.config.values["cost"].get("through_unbuilt", True) for job in own):
            found.append(Section(network, [f"{OTHER_RULE}."]))
        elif own:
            found.append(section(own))
    return found + closing_sections(jobs, NOT_MADE)


def _large_system(jobs: list[Finished]) -> Section:
    paper = printed("padua2015")["bernal417"]
    best = _best(jobs)
    costs = [{"source": "printed", **paper["costs"], "feasible": True}]
    for job in jobs:
        result = job.result
        polished = job.config.keys.polish and job.config.solver.wants_polish
        source = AS_PUBLISHED if is_published(job.config.solver) else f"our {result.solver}"
        if polished:
            source += ", polished"
        costs.append({"source": source, **result.costs, "total": result.total_cost, "feasible": result.feasible})
    ours = best.result.tables["substations"].set_index("bus")[["capacity_mva", "load_mva"]].add_prefix("our_")
    tables = {
        f"Table XIV: costs in {best.result.unit}": pd.DataFrame(costs),
        "Table XV: substations, beside those of our best plan": pd.DataFrame(paper["substations"]).join(ours, on="bus"),
    }
    figures = {"Our best plan for 417 buses": draw(describe(best.problem, best.design))["After"]}
    return Section("The 417-bus system", [f"{paper['caveat']}."], tables=tables, figures=figures)


def _runs(jobs: list[Finished]) -> dict[str, pd.DataFrame]:
    """Tables IX and X: a row for each setting, with both forms of the method in it."""
    tables: dict[str, dict[str, dict[str, object]]] = {}
    for mark, own in zip(["our", "as_published"], by_form(jobs), strict=True):
        for job in own:
            solver = job.config.values["solver"]
            figures = statistics.describe(job.runs)
            matches = (row for row in printed("padua2015")["runs"] if all(row[key] == solver.get(key) for key in KEYS))
            theirs: dict = next(matches, {})
            rows = tables.setdefault(CAPTIONS.get(theirs.get("table", ""), "Other settings"), {})
            setting = repr([solver.get(key) for key in (*KEYS, "b1")])
            while f"{mark}_mean" in rows.get(setting, {}):  # the user has swept another key too
                setting += "'"
            row = rows.setdefault(setting, {key: solver.get(key) for key in ("psize", "b", "b1")})
            for name, our_name in FIGURES.items():
                row[f"printed_{name}"] = theirs.get(name)
                row[f"{mark}_{name}"] = figures[our_name]
    return {caption: pd.DataFrame(list(rows.values())) for caption, rows in tables.items()}


def _best(jobs: list[Finished]) -> Finished:
    return min(jobs, key=lambda job: merit_order(job.result))


def _small_system(jobs: list[Finished]) -> Section:
    paper = printed("padua2015")
    ours, published = by_form(jobs)
    best = _best(ours or published)
    result = best.result
    plan = paper["plans"][0]["plan"]
    repriced = best.problem.evaluate(best.problem.parse(plan, "the printed plan"))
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
    if ours and published:
        theirs = _best(published).result
        costs.append({"source": f"the best {AS_PUBLISHED}", **theirs.costs, "total": theirs.total_cost})
        conductors = conductors.join(pd.Series(theirs.plan["lines"], name="as_published_conductor"), how="outer")
        conductors = conductors.sort_index(key=lambda lines: lines.astype(int))
        own = theirs.tables["substations"].set_index("bus")[["capacity_mva", "load_mva"]]
        stations = stations.join(own.add_prefix("as_published_"), on="bus")
    tables = _runs(jobs) | {
        "Table XI: costs in USD": pd.DataFrame(costs),
        "Table XII: the lines in service": conductors.fillna("–").reset_index(names="line"),
        "Table XIII: substations": stations,
    }
    drawn = draw(describe(best.problem, best.design))
    figures = {"Figure 3: the network as it stands": drawn["Before"], "Our best plan": drawn["After"]}
    return Section("The 54-bus system", [STALLING] if published else [], tables=tables, figures=figures)
