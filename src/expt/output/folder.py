"""The run folder: writing one, and opening one again."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd
import yaml

from expt.config.provenance import input_paths, own_files_sha256
from expt.config.schema import Config
from expt.errors import InputError, Message
from expt.formats.sources import File
from expt.formats.text import unescaped
from expt.output.files import read_csv, write, write_csv, write_json
from expt.output.ownership import read_record
from expt.output.staging import StagedFolder
from expt.output.stored import built_again
from expt.output.tracking import without_password
from expt.problems.grid_problem import GridProblem
from expt.solvers.result import FORMAT, Result, near_best_iteration

# Patterns of the files that a run may write, beside the tables of its problem.
EVERY_RUN = [
    r"result\.json",
    r"config\.yaml",
    r"(history|improvements|repeats|baseline|steps|step_voltages|step_candidates)\.csv",
    r"plan\.(xlsx|geojson)",
]
ELECTRICAL = [r"plan(_level_\d+)?\.m", r"network\.json", r"network/[^/]+\.csv", r"(least_margins|year_steps)\.csv"]
REPORT = [
    r"report\.html",
    r"letters/[^/]+\.html",
    r"outages(_before|_after)?\.png",
    r"(before|after|the_feeder|stage_\d+|the_sites_and_their_points\w*|\w+_in_the_worst_case)\.png",
    r"(time_off|interruptions|duration_curves|prices)\.png",
    r"(hosting_capacity_for_\w+|voltage_profile|cost_parts|convergence|spending_by_(stage|year)|investment_by_step)\.png",
]


def config_yaml(config: Config) -> str:
    return without_password(yaml.safe_dump(config.values, sort_keys=False, allow_unicode=True))


def _mapping(config: Config) -> str:
    """The network's keys as a YAML that `network=` takes, if they say where its figures are."""
    if not (isinstance(config.network, File) and config.network.tables):
        return ""
    keys = config.network.model_dump(include=set(File.model_fields), exclude_defaults=True)
    ordered = {"path": keys.pop("path")} | {key: keys[key] for key in sorted(keys, key=lambda key: key == "tables")}
    return yaml.safe_dump(ordered, sort_keys=False, allow_unicode=True, default_flow_style=None)


def hydras_names(config: Config) -> list[str]:
    subdir = config.hydra.subdir
    return [] if subdir is None else [rf"{re.escape(subdir)}/(config|hydra|overrides)\.yaml"]


def _names(config: Config) -> list[str]:
    problem = config.cost.problem
    names = EVERY_RUN + hydras_names(config) + [rf"{table}\.csv" for table in problem.table_names]
    if issubclass(problem, GridProblem):
        names += [*ELECTRICAL, r"(buses|flows|taps)\.csv"]
    if _mapping(config):
        names.append(r"network\.yaml")
    if config.keys.report:
        names += REPORT
    return names


class RunFolder(StagedFolder):
    """A folder with a result.json holds a plan. Its run.json says whether that has all its tables and its report."""

    def __init__(self, path: Path, config: Config) -> None:
        super().__init__(path, _names(config), input_paths(config), config.overrides)
        self.config = config
        self.record |= {
            "input_sha256": config.input_sha256,
            "own_files_sha256": own_files_sha256(config),
            "replaced_by_budget": config.replaced_by_budget,
            "complete": False,
            "tables": {},
        }

    def save(self, result: Result) -> None:
        """Write the result, with those of its tables that are not written yet."""
        if not self.files:
            write(self.file("config.yaml"), config_yaml(self.config))
            if mapping := _mapping(self.config):
                write(self.file("network.yaml"), mapping)
            self.add_hydras_files(self.config)
        for name, table in result.tables.items():
            if name not in self.record["tables"]:
                path = self.file(f"{name}.csv")
                write_csv(path, table)
                texts = [column for column in table if not pd.api.types.is_numeric_dtype(table[column])]
                self.record["tables"][name] = {"file": path.name, "text_columns": texts}
        tables = self.record["tables"]
        self.record["tables"] = {name: tables[name] for name in [*result.tables, *tables]}
        write_json(self.file("result.json", is_listed=False), result.to_json())


def stored_table(file: Path, text_columns: Sequence[str]) -> pd.DataFrame:
    return read_csv(file, converters=dict.fromkeys(text_columns, unescaped))


def _stored_tables(folder: Path) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, entry in read_record(folder).get("tables", {}).items():
        tables[name] = stored_table(folder / entry["file"], entry["text_columns"])
    return tables


def stored_result(folder: str | PathLike[str]) -> Result:
    """Open a stored run: its result.json, with its tables."""
    folder = Path(folder)
    folder = folder.parent if folder.name == "result.json" else folder
    try:
        stored = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        if stored["format"] > FORMAT:
            raise InputError(str(folder), [Message(f"it has format {stored['format']}", "open it with a newer expt")])
        tables = _stored_tables(folder)
        stored["costs"] = {part: math.nan if usd is None else usd for part, usd in stored["costs"].items()}
        stored |= {key: math.nan for key in ("total_cost", "search_cost") if stored[key] is None}
        if "near_best_iteration" not in stored and "history" in tables:
            stored["near_best_iteration"] = near_best_iteration(tables["history"])
        stored.setdefault("versions", read_record(folder).get("versions", {}))
        known = {field.name: stored[field.name] for field in fields(Result) if field.name in stored}
        recall = partial(built_again, folder.absolute(), read_record(folder).get("input_sha256"), stored["plan"])
        return Result(**known, tables=tables, folder=folder, recall=recall)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            str(folder), [Message(f"it is not a finished run ({error})", "give a folder with result.json")]
        ) from None
