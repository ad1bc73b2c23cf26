"""The report of one run."""

import math
from typing import Any

import pandas as pd

from expt.output import charts
from expt.output.canvas import styled
from expt.output.drawings import atlas, draw
from expt.output.folder import RunFolder, config_yaml
from expt.output.page import Page, Section, write_page
from expt.output.wording import effort, heading, proof, shown_tables, verdict
from expt.problems.base import Reportable
from expt.solvers.result import Result


def write_report(
    folder: RunFolder,
    title: str,
    problem: Reportable,
    design: Any,
    result: Result,
    beside: list[str],
    next_steps: dict[str, str],
) -> None:
    sections = []
    if result.violations and not result.feasible:
        sections.append(Section(problem.headings.violations, items=result.violations, alert=True))
    if next_steps:
        sections.append(
            Section("What to run next", code="\n\n".join(f"# {why}\n{line}" for why, line in next_steps.items()))
        )
    if result.warnings:
        sections.append(Section("Warnings", items=result.warnings, alert=True))
    with styled():
        actions = problem.actions(design) or ["Nothing to build or change"]
        sections.append(Section(problem.headings.actions, items=actions, figures=draw(problem, design), has_map=True))
        if result.violations and result.feasible:
            sections.append(Section("Limits exceeded", items=result.violations, alert=True))
        if sum(map(bool, result.costs.values())) > 1 and not math.isnan(result.total_cost):
            sections.append(Section("Costs", figures={"Cost parts": charts.cost_parts(result)}))
        tables = {heading(name): table for name, table in shown_tables(result).items() if len(table)}
        sections.append(Section("Tables", tables=tables))
        steps = result.tables.get("steps", pd.DataFrame())
        figures = {"Investment by step": charts.investment(steps)} if len(steps) else {}
        sections.append(Section("How it was found", [f"{effort(result)}."], result.notes, figures=figures))
        if len(result.history) > 1:
            figures = {"Convergence": charts.convergence(result)}
            is_flat = not result.convergence_iteration
            sections.append(Section("The search", figures=figures, folded=is_flat))
    sections.append(Section("Config", code=config_yaml(folder.config), folded=True))
    lead = ["The search was interrupted: this is its best plan so far"] * result.interrupted
    lead = [f"{line}." for line in lead + proof(result) + beside]
    write_page(Page(title, verdict(result), lead, sections, atlas(problem, design)), folder.file)
