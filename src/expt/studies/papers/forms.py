"""What the papers' reports share: the two forms of a method side by side, and what could not be made."""

import pandas as pd

from expt.output.page import Section
from expt.solvers.interface import PapersMethod, is_published
from expt.studies.outcome import Finished

AS_PUBLISHED = "as published"


def by_form(jobs: list[Finished]) -> tuple[list[Finished], list[Finished]]:
    """The jobs in our form of the method, and those in the published form."""
    ours = [job for job in jobs if not is_published(job.config.solver)]
    return ours, [job for job in jobs if is_published(job.config.solver)]


def marked(table: pd.DataFrame, mark: str, keys: list[str]) -> pd.DataFrame:
    """The table with `mark` before the name of every column but the keys."""
    return table.rename(columns=lambda name: name if name in keys else f"{mark}_{name}")


def closing_sections(jobs: list[Finished], not_made: list[str]) -> list[Section]:
    sections = []
    solver = next((job.config.solver for job in by_form(jobs)[1]), None)
    if isinstance(solver, PapersMethod):
        text = (
            f'"Printed" is the paper\'s figure, and "{AS_PUBLISHED}" is its method run here with '
            "solver.published=true. Where the text is lost or silent, that form assumes that:"
        )
        sections.append(Section("The method as published", [text], list(solver.assumed)))
    return [*sections, Section("What is not made, and why", items=not_made)]
