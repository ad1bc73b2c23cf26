"""Tables 1 to 9 of Casagrande et al. (2010), beside ours."""

from typing import Any

import pandas as pd

from expt.output.page import Section
from expt.problems.base import Plan, Reportable
from expt.solvers.interface import is_published
from expt.studies.outcome import Finished
from expt.studies.papers.forms import AS_PUBLISHED, closing_sections
from expt.studies.papers.published import printed

TABLES = {"capacitors": (4, 5), "capacitors_install": (6, 7), "capacitors_taps": (8, 9)}
NOTES = [
    "Ours are the best of the runs, without polish. As published, it is the colony of Appendix A. As we run it, it "
    "starts from a few banks, has a cell for no bank, and runs to the end. With the paper's two rules, that colony has "
    "a fifth of its ants wholly random and stops at its second convergence.",
    "The printed losses of Table 3 come out with the buses of Table 2 lowered by one. The printed taps of Table 8 do "
    "not give the printed heavy-load loss of Table 9.",
]
NOT_MADE = [
    "Tables 10 to 16 are of a 476-bus feeder whose data is not public. network=matpower network.case=case533mt_hi is "
    "a real one of that size.",
    "Figures 1 to 3 explain the method, and are no result.",
]


def _source(job: Finished) -> str:
    if is_published(job.config.solver):
        return f"the colony {AS_PUBLISHED}"
    if job.config.values["solver"].get("random_ants"):
        return "our colony, with the paper's two rules"
    return "our colony, as we run it"


def _plan_row(source: str, plan: Plan) -> dict[str, str]:
    banks = ", ".join(f"{count} at {bus}" for bus, count in plan["banks"].items())
    taps = {
        f"taps_on_line_{line}": " / ".join(f"{r:.2f}" for r in ratios) for line, ratios in plan.get("taps", {}).items()
    }
    return {"source": source, "banks_at_buses": banks, **taps}


def _loss_row(source: str, loss_kw: list[float], cost_usd: float) -> dict[str, Any]:
    names = ["light", "medium", "heavy"] if len(loss_kw) == 3 else [f"level_{k + 1}" for k in range(len(loss_kw))]
    return (
        {"source": source}
        | {f"{name}_kw": kw for name, kw in zip(names, loss_kw, strict=True)}
        | {"losses_usd": cost_usd}
    )


def _losses(number: int, problem: Reportable, plans: dict[str, Plan]) -> pd.DataFrame:
    theirs = next(row for row in printed("casagrande2010")["losses"] if row["table"] == number)
    rows = [_loss_row("printed", theirs["loss_kw"], theirs["cost_usd"])]
    for source, plan in plans.items():
        priced = problem.evaluate(problem.parse(plan, source))
        rows.append(_loss_row(source, priced.measures["loss_kw"], priced.costs["losses"]) | {"total_usd": priced.total})
    return pd.DataFrame(rows)


def sections(jobs: list[Finished]) -> list[Section]:
    paper = printed("casagrande2010")
    first = jobs[0].problem
    earlier = paper["da_silva_2008"]
    tables = {
        "Table 1: losses as the network stands": _losses(1, first, {"ours": {}}),
        "Table 2: the plan of da Silva et al. 2008": pd.DataFrame(
            [_plan_row(k.replace("_", " "), v) for k, v in earlier.items()]
        ),
        "Table 3: its losses": _losses(3, first, {"priced here": earlier["in_our_numbering"]}),
    }
    for entry in paper["plans"]:
        if own := [job for job in jobs if job.config.cost.name == entry["cost"]]:
            ours = {_source(job): job.result.plan for job in own}
            plans, losses = TABLES[entry["cost"]]
            rows = [_plan_row(source, plan) for source, plan in ({"printed": entry["plan"]} | ours).items()]
            tables[f"Table {plans}: the plan under cost={entry['cost']}"] = pd.DataFrame(rows)
            tables[f"Table {losses}: its losses"] = _losses(
                losses, own[0].problem, {"printed plan, priced here": entry["plan"]} | ours
            )
    return [Section("The paper's tables", list(NOTES), tables=tables), *closing_sections(jobs, NOT_MADE)]
