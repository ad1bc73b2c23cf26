"""The plan in the forms that other tools open."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from expt.errors import InputError
from expt.formats.sources import BuiltIn
from expt.formats.tables.catalogue import read_catalogue
from expt.formats.tables.writer import planned_tables
from expt.formats.text import MAX_BYTES
from expt.formats.vitoria import Vitoria
from expt.formats.writers.pandapower_json import planned_json_parts
from expt.formats.writers.profiles import WrittenProfiles, tells_its_step, with_stamps
from expt.networks.change import Change
from expt.networks.reading import Reading
from expt.operation.year.tables import by_step
from expt.output import margins
from expt.output.files import write, write_csv, write_csv_in_blocks, write_json, write_long_csv, write_parts
from expt.output.folder import RunFolder
from expt.output.geojson import feature_collection
from expt.output.matpower import matpower_case
from expt.output.workbook import workbook
from expt.problems.base import Reportable
from expt.problems.grid_problem import GridProblem
from expt.solvers.result import Result

NO_GEOJSON = "There is no plan.geojson, as the coordinates have no known system; name it, as in network.crs=EPSG:25832"


def _as_json(change: Change) -> Iterable[str]:
    """The planned network as pandapower's JSON. A workbook, or a live network, is converted by pandapower itself."""
    if change.original is None or (isinstance(change.original, bytes) and not change.original.startswith(b"PK")):
        return planned_json_parts(change)
    from expt.formats.writers.pandapower_live import as_json, planned_net

    return [as_json(planned_net(change))]


def _catalogue(folder: RunFolder, problem: GridProblem) -> dict[str, pd.DataFrame]:
    """The tables of cables and units. A cost that has no use for the input's hands them on."""
    if (own := problem.catalogue_tables()) is not None:
        return own
    source = folder.config.network
    try:
        return read_catalogue(source.catalogue(), Reading(source.subject, source)).tables()
    except InputError:  # cost=reinforcement names the errors, from the input itself
        return {}


def _write_tables(folder: RunFolder, change: Change, catalogue: dict[str, pd.DataFrame]) -> list[str]:
    for name, table in (planned_tables(change) | catalogue).items():
        write_csv(folder.file(f"network/{name}.csv"), table, is_input=True)
    if not change.before.profiles:
        return []
    profiles = WrittenProfiles.of(with_stamps(change).before)
    write_long_csv(folder.file("network/profiles.csv"), profiles.header, profiles.blocks())
    if tells_its_step(profiles.table):
        return []
    key = f"cost.step_minutes={60 * profiles.table.step_hours:.12g}"
    return [f"The planned network does not tell how long a step is; give {key} when you read it"]


def _write_json(folder: RunFolder, change: Change) -> list[str]:
    try:
        parts = _as_json(change)
    except ImportError:
        return ["There is no network.json: from a workbook it needs pandapower (pip install pandapower)"]
    except InputError as error:
        return [f"There is no network.json, because of {error.subject}: {message}" for message in error.faults]
    path = folder.file("network.json")
    write_parts(path, parts)
    if change.before.profiles and path.stat().st_size > MAX_BYTES:
        return [f"With its profiles, network.json is over the {MAX_BYTES // 10**6} MB that expt reads; use network/"]
    return []


def write_exports(folder: RunFolder, title: str, problem: Reportable, design: Any, result: Result) -> list[str]:
    """Write the workbook, the GeoJSON and the planned network. Returns a sentence for each that cannot be made."""
    write(folder.file("plan.xlsx"), workbook(title, result, problem.actions(design)))
    missing = []
    grid = problem.states(design)[0].grid if isinstance(problem, GridProblem) else None
    if collection := feature_collection(result.tables, problem.coordinate_frame(), grid):
        write_json(folder.file("plan.geojson"), collection)
    elif problem.coordinate_frame() and not isinstance(folder.config.network, BuiltIn | Vitoria):
        missing.append(NO_GEOJSON)
    if not isinstance(problem, GridProblem):
        return missing
    write_csv(folder.file(margins.FILE), margins.least_margins(problem.assessment(design)))
    if year := problem.assessment(design).year:
        write_csv_in_blocks(folder.file("year_steps.csv"), by_step(year))
    grids = problem.grids(design)
    for level, each in enumerate(grids, 1):
        path = folder.file(f"plan_level_{level}.m" if len(grids) > 1 else "plan.m")
        write(path, matpower_case(path.stem, each))
    change = result.origin.change() if result.origin else None
    if change:
        missing += _write_tables(folder, change, _catalogue(folder, problem))
        missing += _write_json(folder, change)
    return missing
