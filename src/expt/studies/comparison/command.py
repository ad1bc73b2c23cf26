"""`expt --compare` and `expt.compare`: from paths to a comparison, its folder, and what is printed of it."""

import os
from collections.abc import Sequence
from pathlib import Path

from expt.config.composition import SUBJECT, Composer
from expt.config.overrides import key_of
from expt.errors import Message, counted, refuse
from expt.output import terminal
from expt.output.canvas import styled
from expt.output.files import claimed, write_csv
from expt.output.page import Page, Section, write_page
from expt.output.staging import StagedFolder
from expt.output.wording import each_to_its_size
from expt.studies.comparison import report
from expt.studies.comparison.analysis import Comparison
from expt.studies.comparison.gathering import gathered, read_all
from expt.studies.comparison.options.selection import on_one_network, single_runs
from expt.studies.comparison.options.table import Options

KEYS = ("control", "hydra.run.dir", "report")
PRINTED = ["benchmark", "solver", "runs", "feasible", "best", "median", "worst", "unit", "evaluations", "gap_percent"]
OPTIONS = [r"options\.csv", r"solvers\.html"]
OTHER_NETWORKS = "The plans are not shown side by side, as the runs differ in their network's files or keys"


def compared(paths: Sequence[Path], control: str | None) -> Comparison:
    warnings: list[str] = []
    runs, tables = read_all(paths, warnings)
    of_reading = list(warnings)
    comparison = Comparison(gathered(runs, tables, warnings), control, warnings)
    single = single_runs(paths, runs, comparison.samples) if control is None else []
    if single and on_one_network(single):
        comparison.options = Options(single, of_reading)
        comparison.warnings = list(dict.fromkeys(comparison.warnings + comparison.options.warnings))
    elif single:
        comparison.notes.append(OTHER_NETWORKS)
    return comparison


def _page(comparison: Comparison, files: StagedFolder) -> Page:
    answer, *lead = report.findings(comparison)
    title = f"{counted(len(comparison.solvers), 'solver')} on {counted(len(comparison.by_benchmark), 'benchmark')}"
    sections = report.Sections(comparison, files.path, files.file).all()
    if comparison.warnings:
        sections.insert(0, Section("Warnings", items=comparison.warnings, alert=True))
    return Page(title, answer, [f"{line}." for line in lead], sections)


def _write_pages(comparison: Comparison, files: StagedFolder) -> None:
    """The report is that of the options, if there are any, and the page of statistics then has another name."""
    renamed = {"report.html": "solvers.html"} if comparison.options else {}
    with styled():
        write_page(_page(comparison, files), lambda name: files.file(renamed.get(name, name)))
    if comparison.options:
        write_page(comparison.options.page(files.path), files.file)


def store(comparison: Comparison, paths: Sequence[Path], folder: Path, has_report: bool = True) -> list[str]:
    """Write its files to the folder, which must not be one that it was read from. Returns what to tell the user."""
    inputs = [*paths, *(each for sample in comparison.samples for each in sample.folders)]
    names = [r"summary\.csv", *report.TABLES, *(report.REPORT if has_report else [])]
    if comparison.options:
        inputs += [run.folder for run in comparison.options.runs.values()]
        names += OPTIONS
    files = StagedFolder(folder, names, inputs, ["--compare", *map(str, paths)])
    with files.writing():
        report.write_tables(comparison, files.file)
        write_csv(files.file("summary.csv"), comparison.summary)
        if comparison.options:
            comparison.options.write_csv(files.file("options.csv"))
        if has_report:
            _write_pages(comparison, files)
    comparison.folder = folder
    return files.news


def _print(comparison: Comparison) -> None:
    summary = report.without_empty_columns(comparison.summary[PRINTED])
    tables = [each_to_its_size(summary) if len(comparison.by_benchmark) > 1 else summary]
    if len(comparison.pairs):
        tables.append(report.without_empty_columns(comparison.pairs))
    if len(comparison.medians) > 1 and len(comparison.solvers) > 1:
        tables.append(comparison.ranks)
    for table in tables:
        print(terminal.table_start(table), end="\n\n")
    if len(comparison.pairs):
        print(report.method(comparison), end="\n\n")
    print(*report.findings(comparison), sep="\n")


def compare_command(words: Sequence[str]) -> int:
    """Carry out the command, whose words are paths and keys."""
    typed = [word for word in words if "=" in word and not os.path.exists(word)]
    paths = [Path(word) for word in words if word not in typed]
    given = {key_of(each): each.partition("=")[2] for each in typed}
    hint = "--compare runs nothing, and takes only paths, control=, hydra.run.dir= and report="
    errors = [Message(f"{key} is not a key here", hint) for key in given if key not in KEYS and "tracking." not in key]
    composed = Composer().compose([each for each in typed if key_of(each) in KEYS[1:]])
    if not isinstance(composed.values["report"], bool):
        errors.append(Message(f'report is "{given["report"]}"', "give true or false"))
    refuse(SUBJECT, errors + composed.errors)

    control = given.get("control", "null").strip("'\"")
    comparison = compared(paths, None if control == "null" else control)
    with claimed(composed.folder, composed.folder_is_chosen) as folder:
        news = store(comparison, paths, folder, composed.values["report"])
    if comparison.options:
        print(comparison.options.text())
    else:
        _print(comparison)
    print(*comparison.notes, *news, terminal.whereabouts(folder), sep="\n")
    for message in (comparison.options or comparison).warnings:
        terminal.warn(message)
    return 0
