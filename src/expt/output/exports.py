"""The plan in the forms that other tools open."""

from typing import Any

from expt.output.files import write, write_json
from expt.output.folder import RunFolder
from expt.output.geojson import feature_collection
from expt.output.matpower import matpower_case
from expt.output.workbook import workbook
from expt.problems.electrical import Electrical
from expt.problems.interface import Reportable
from expt.solvers.result import Result


def write_exports(folder: RunFolder, title: str, problem: Reportable, design: Any, result: Result) -> None:
    write(folder.file("plan.xlsx"), workbook(title, result, problem.actions(design)))
    if collection := feature_collection(result.tables):
        write_json(folder.file("plan.geojson"), collection)
    grids = problem.grids(design) if isinstance(problem, Electrical) else []
    for level, grid in enumerate(grids, 1):
        path = folder.file(f"plan_level_{level}.m" if len(grids) > 1 else "plan.m")
        write(path, matpower_case(path.stem, grid))
