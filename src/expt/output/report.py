"""The report of one run."""

import math
from typing import Any

import pandas as pd

from expt.output import charts, year
from expt.output.canvas import styled
from expt.output.drawings import draw
from expt.output.folder import RunFolder, config_yaml
from expt.output.maps import describe
from expt.output.page import Links, Page, Section, slug, write_letter, write_page
from expt.output.wording import TABLE_NOTES, effort, heading, in_words, proof, shown_tables, verdict
from expt.problems.base import Letter, Reportable
from expt.problems.grid_problem import GridProblem
from expt.solvers.result import Result


def _alerts(problem: Reportable, result: Result, next_steps: dict[str, str]) -> list[Section]:
    """What a reader must see before the plan."""
    sections = []
    if result.violations and not result.feasible:
        sections.append(Section(problem.headings.violations, items=result.violations, alert=True))
    if next_steps:
        commands = "\n\n".join(f"# {why}\n{line}" for why, line in next_steps.items())
        sections.append(Section("What to run next", code=commands))
    if result.warnings:
        sections.append(Section("Warnings", items=result.warnings, alert=True))
    return sections


def _year(problem: Reportable, design: Any, result: Result) -> list[Section]:
    if not isinstance(problem, GridProblem) or not (after := problem.assessment(design).year):
        return []
    sections = []
    if "prices" in result.tables:
        sections.append(
            Section("What the year saves", figures={"Prices": year.prices(result.tables["prices"], result.unit)})
        )
    if curves := year.duration_curves(after, problem.today.year if problem.rewires else None):
        sections.append(Section("The year", [year.NOTE], figures=curves))
    return sections


def _figures_of_the_plan(result: Result) -> list[Section]:
    sections = []
    if result.violations and result.feasible:
        sections.append(Section("Limits exceeded", items=result.violations, alert=True))
    parts = [cost for cost in result.costs.values() if cost]
    if len(parts) > 1 and not math.isnan(result.total_cost):
        sections.append(Section("Costs", figures={"Cost parts": charts.cost_parts(result)}))
    tables = {heading(name): in_words(table) for name, table in shown_tables(result).items() if len(table)}
    notes = {heading(name): note for name, note in TABLE_NOTES.items()}
    return [*sections, Section("Tables", tables=tables, table_notes=notes)]


def _search(result: Result) -> list[Section]:
    steps = result.tables.get("steps", pd.DataFrame())
    figures = {"Investment by step": charts.investment(steps)} if len(steps) else {}
    sections = [Section("How it was found", [f"{effort(result)}."], result.notes, figures=figures)]
    if len(result.history) > 1:
        is_flat = not result.convergence_iteration
        sections.append(Section("The search", figures={"Convergence": charts.convergence(result)}, folded=is_flat))
    return sections


def _write_letters(folder: RunFolder, letters: list[Letter]) -> list[Section]:
    """Write each as a page of its own. Returns the section that leads to them."""
    rows = []
    for number, letter in enumerate(letters, 1):
        name = f"letters/{slug(f'{number} {letter.name}')}.html"
        sections = [Section(caption, tables={caption: table}) for caption, table in letter.tables.items()]
        sections.append(Section("What this rests on", items=letter.terms))
        write_letter(Page(letter.title, letter.answer, letter.paragraphs, sections), folder.file(name))
        rows.append({"page": Links({letter.name: name}), "answer": letter.answer})
    return [Section("Pages to send", tables={"Pages": pd.DataFrame(rows)})] if rows else []


def write_report(
    folder: RunFolder,
    title: str,
    problem: Reportable,
    design: Any,
    result: Result,
    beside: list[str],
    next_steps: dict[str, str],
) -> None:
    """Write report.html and its pictures. `beside` are the sentences that compare the plan with others."""
    model = describe(problem, design)
    actions = problem.actions(design) or ["Nothing to build or change"]
    with styled():
        sections = [
            *_alerts(problem, result, next_steps),
            Section(problem.headings.actions, items=actions, figures=draw(model), has_map=True),
            *_write_letters(folder, problem.letters(design)),
            *_year(problem, design, result),
            *_figures_of_the_plan(result),
            *_search(result),
            Section("Config", code=config_yaml(folder.config), folded=True),
        ]
    lead = proof(result) + beside
    if result.interrupted:
        lead.insert(0, "The search was interrupted: this is its best plan so far")
    write_page(Page(title, verdict(result), [f"{line}." for line in lead], sections, model), folder.file)
