"""The tables and the report of a sweep, written and printed once its jobs are over."""

from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from types import ModuleType

from expt.config.schema import Config
from expt.errors import counted, listed
from expt.interrupts import Abandoned, Interrupt
from expt.output import terminal
from expt.output.canvas import styled
from expt.output.files import write_csv
from expt.output.page import Page, Section, slug, write_page
from expt.output.staging import StagedFolder
from expt.output.wording import verdict
from expt.studies import summary, sweep_report
from expt.studies.account import EXPLAINING_GRACE_S
from expt.studies.comparison import report
from expt.studies.comparison.analysis import Comparison
from expt.studies.outcome import INTERRUPTED, NOT_RUN, Finished, Outcome
from expt.studies.papers.forms import by_form
from expt.studies.papers.published import agreement, comparisons

REPORT = [*report.REPORT, r"cost_against_the_number_of_\w+\.png"]
MAX_DRAWN_BESIDE_A_PAPER = 6  # benchmarks, as its own tables and figures come first
PAPERS_TABLES = r"tables?_\w+\.csv"
PAPERS_FIGURES = r"(figure_\d|scenario_\d|our_best_plan)\w*\.png"


def _papers_module(config: Config) -> ModuleType | None:
    """The module that makes the tables of the experiment, if that is a paper's."""
    if config.keys.experiment:
        with suppress(ModuleNotFoundError):
            return import_module(f"expt.studies.papers.{config.keys.experiment.name}")
    return None


def _is_ranked(config: Config, comparison: Comparison) -> bool:
    """Whether the sweep is a race of several solvers over several benchmarks."""
    return min(comparison.medians.shape) > 1 and not _papers_module(config)


def _answer(
    config: Config, rows: list[summary.Row], finished: list[Finished], comparison: Comparison | None
) -> list[str]:
    # An experiment of one case has it in both forms of the method, and answers with ours.
    alone = finished if len(finished) == 1 or not _papers_module(config) else by_form(finished)[0]
    if len(alone) == 1:
        [job] = alone
        return [verdict(job.result), *comparisons(job.config, job.problem, job.result)]
    if comparison and _is_ranked(config, comparison):
        return summary.cheapest_count(rows) + report.findings(comparison)
    return summary.cheapest_count(rows) or ([] if _papers_module(config) else summary.leader(rows))


def _counts(rows: list[summary.Row], outcomes: list[Outcome]) -> str:
    text = f"{counted(sum(len(row.runs) for row in rows), 'run')} in {counted(len(outcomes), 'job')}"
    unfinished = {
        "failed": sum(job.has_failed for job in outcomes),
        "interrupted": sum(job.error == INTERRUPTED for job in outcomes),
        "not run": sum(job.error == NOT_RUN for job in outcomes),
    }
    parts = [f"{count} {what}" for what, count in unfinished.items() if count]
    return f"{text}, of which {', '.join(parts)}" if parts else text


def _write_tables_and_report(
    config: Config,
    page: Page,
    rows: list[summary.Row],
    finished: list[Finished],
    comparison: Comparison | None,
    files: StagedFolder,
) -> list[Section]:
    """Write a paper's tables, and `page` with its sections added. Returns the paper's sections, if any."""
    with styled():
        module = _papers_module(config)
        paper: list[Section] = module.sections(finished) if module and finished else []
        for section in paper:
            section.text.extend(line for each in section.tables.items() for line in agreement(*each))
        tables = {caption: table for section in paper for caption, table in section.tables.items()}
        for caption, table in tables.items():
            write_csv(files.file(f"{slug(caption.partition(':')[0])}.csv"), table)
        if config.keys.report:
            analysis = report.Sections(comparison, files.path, files.file) if comparison else None
            max_drawn = MAX_DRAWN_BESIDE_A_PAPER if paper else report.MAX_BENCHMARKS_DRAWN
            sections = paper + sweep_report.sections(rows, files.path, analysis, max_drawn)
            write_page(replace(page, sections=sections), files.file)
    return paper


def _print(section: Section) -> None:
    for caption, table in section.tables.items():
        print(f"\n{caption}\n{terminal.table_start(table)}")
    for line in section.text:
        print(line)


def _warnings(finished: list[Finished]) -> list[str]:
    """Each of the jobs' warnings once, with their folders unless all gave it."""
    folders: dict[str, list[str]] = {}
    for job in finished:
        for message in dict.fromkeys(job.result.warnings):
            folders.setdefault(message, []).append(str(job.composed.folder))
    return [
        message if len(names) == len(finished) else f"{message} (in job {listed(names)})"
        for message, names in folders.items()
    ]


def publish(config: Config, title: str, outcomes: list[Outcome], files: StagedFolder, interrupt: Interrupt) -> None:
    """Write and print the tables."""
    rows, comparison = summary.rows_of(outcomes)
    finished = [job for job in outcomes if isinstance(job, Finished)]
    answer, *lead = [*_answer(config, rows, finished, comparison), _counts(rows, outcomes)]
    paper: list[Section] = []
    with files.writing():
        write_csv(files.file("summary.csv"), summary.table(rows))
        if comparison:
            report.write_tables(comparison, files.file)
        with suppress(Abandoned), interrupt.abandoning(EXPLAINING_GRACE_S + 2):
            page = Page(title, answer, [f"{line}." for line in lead], [])
            paper = _write_tables_and_report(config, page, rows, finished, comparison, files)
    for section in paper or [Section("", tables={title: sweep_report.shown_table(rows)})]:
        if not (section.folded or section.items):
            _print(section)
    if not paper and any(row.verdict for row in rows):
        print(sweep_report.RANK_TEST)
    if comparison and _is_ranked(config, comparison):
        _print(Section("", tables={"Ranks": comparison.ranks}))
    print("", answer, *lead, *files.news, terminal.whereabouts(files.path), sep="\n")
    for message in dict.fromkeys(_warnings(finished) + (comparison.warnings if comparison else [])):
        terminal.warn(message)


def file_names(config: Config) -> list[str]:
    """Patterns of the files that the sweep writes beside its jobs' folders."""
    names = [r"summary\.csv", *report.TABLES]
    if config.keys.report:
        names += REPORT
    if config.keys.experiment:
        names += [PAPERS_TABLES, PAPERS_FIGURES]
    return names
