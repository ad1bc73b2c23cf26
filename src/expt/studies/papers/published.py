"""The papers' printed figures and plans."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from expt.config.schema import Config
from expt.errors import InputError
from expt.output.wording import amount, heading, is_figures, number
from expt.problems.base import Evaluation, Reportable
from expt.solvers.result import Result

PRINTED = Path(__file__).parent / "printed"
OTHER_RULE = "The published plan is not compared: its method cannot use what cost.through_unbuilt=true allows"


def printed(paper: str) -> dict[str, Any]:
    return json.loads((PRINTED / f"{paper}.json").read_text(encoding="utf-8"))


def _differences(table: pd.DataFrame, mark: str) -> list[str]:
    parts = []
    for name in (str(each).removeprefix("printed_") for each in table if str(each).startswith("printed_")):
        if f"{mark}_{name}" in table and len(both := table[[f"printed_{name}", f"{mark}_{name}"]].dropna()):
            theirs, ours = (both[column] for column in both)
            if is_figures(theirs) and is_figures(ours):
                parts.append(f"{heading(name)} by at most {number(float((theirs - ours).abs().max()))}")
            else:
                parts.append(f"{heading(name)} in {(theirs != ours).sum()} of {len(both)} rows")
    return parts


def agreement(caption: str, table: pd.DataFrame) -> list[str]:
    """How far each column of ours, and of the published form, is from the printed one beside it, at most."""
    lines = []
    name = caption.partition(":")[0]
    for mark, which in [("our", name), ("as_published", f"{name} as published")]:
        if parts := _differences(table, mark):
            lines.append(f"{which}, differences from the paper: {'; '.join(parts)}.")
    return lines


def published_plan(config: Config, problem: Reportable) -> tuple[dict[str, Any], Any] | None:
    """The paper and the design of the published plan, if the run is a paper's case."""
    network = config.values["network"].get("name")
    case = (
        network,
        config.cost.name,
        config.network.scenario if config.keys.scenario is None else config.keys.scenario,
    )
    for paper in map(printed, sorted(path.stem for path in PRINTED.glob("*.json"))):
        for entry in paper.get("plans", []):
            if (entry["network"], entry["cost"], entry.get("scenario")) == case:
                try:
                    return paper, problem.parse(entry["plan"], paper["citation"])
                except InputError:  # the user has changed the model so that this plan is not one of its plans
                    return None
    return None


def comparisons(config: Config, problem: Reportable, result: Result) -> list[str]:
    if not (found := published_plan(config, problem)):
        return []
    paper, design = found
    if config.values["cost"].get("through_unbuilt", True) and paper.get("bars_unbuilt_sites"):
        return [OTHER_RULE]
    return [_against(paper["citation"], problem.evaluate(design), result), *filter(None, [paper.get("caveat")])]


def _against(citation: str, theirs: Evaluation, result: Result) -> str:
    line = f"The published plan ({citation}) costs {amount(theirs.total, result.unit)} under the same model"
    if not theirs.feasible:
        return f"{line}, in which it is not feasible"
    if not result.feasible or theirs.total <= 0 or abs(result.total_cost - theirs.total) < 0.005:
        return line
    change = 100 * (result.total_cost / theirs.total - 1)
    return f"{line}; this one is {abs(change):.3g}% {'dearer' if change > 0 else 'cheaper'}"
