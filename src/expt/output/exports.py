"""The plan in the forms that other tools open."""

from contextlib import suppress
from typing import Any

from expt.errors import InputError
from expt.formats.tables.writer import planned_tables
from expt.formats.writers.pandapower_json import planned_json
from expt.networks.change import Change
from expt.output.files import write, write_csv, write_json
from expt.output.folder import RunFolder
from expt.output.geojson import feature_collection
from expt.output.matpower import matpower_case
from expt.output.workbook import workbook
from expt.problems.electrical import Electrical
from expt.problems.interface import Reportable
from expt.solvers.result import Result


def _as_json(change: Change) -> str:
    """A workbook, or a live network, is turned into JSON by pandapower itself."""
    if change.original is None or (isinstance(change.original, bytes) and not change.original.startswith(b"PK")):
        return planned_json(change)
    from expt.formats.writers.pandapower_live import as_json, planned_net

    return as_json(planned_net(change))


def _write_network(folder: RunFolder, change: Change) -> None:
    tables = folder.subfolder("network")
    for name, table in planned_tables(change).items():
        write_csv(tables / f"{name}.csv", table, is_input=True)
    with suppress(ImportError, InputError):  # `to_pandapower` says why
        text = _as_json(change)
        write(folder.file("network.json"), text)


def write_exports(folder: RunFolder, title: str, problem: Reportable, design: Any, result: Result) -> None:
    write(folder.file("plan.xlsx"), workbook(title, result, problem.actions(design)))
    if collection := feature_collection(result.tables):
        write_json(folder.file("plan.geojson"), collection)
    grids = problem.grids(design) if isinstance(problem, Electrical) else []
    for level, grid in enumerate(grids, 1):
        path = folder.file(f"plan_level_{level}.m" if len(grids) > 1 else "plan.m")
        write(path, matpower_case(path.stem, grid))
    if result.origin and (change := result.origin.change()):
        _write_network(folder, change)
