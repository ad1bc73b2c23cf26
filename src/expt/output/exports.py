"""The plan in the forms that other tools open."""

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


def _write_network(folder: RunFolder, change: Change) -> list[str]:
    tables = folder.subfolder("network")
    for name, table in planned_tables(change).items():
        write_csv(tables / f"{name}.csv", table, is_input=True)
    try:
        text = _as_json(change)
    except ImportError:
        return ["There is no network.json: from a workbook it needs pandapower (pip install pandapower)"]
    except InputError as error:
        return [f"There is no network.json, because of {error.subject}: {fault}" for fault in error.faults]
    write(folder.file("network.json"), text)
    return []


def write_exports(folder: RunFolder, title: str, problem: Reportable, design: Any, result: Result) -> list[str]:
    """Returns a sentence for each file that cannot be made."""
    write(folder.file("plan.xlsx"), workbook(title, result, problem.actions(design)))
    if collection := feature_collection(result.tables):
        write_json(folder.file("plan.geojson"), collection)
    grids = problem.grids(design) if isinstance(problem, Electrical) else []
    for level, grid in enumerate(grids, 1):
        path = folder.file(f"plan_level_{level}.m" if len(grids) > 1 else "plan.m")
        write(path, matpower_case(path.stem, grid))
    change = result.origin.change() if result.origin else None
    return _write_network(folder, change) if change else []
