"""The options in columns, and the forms in which they are shown."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from expt.errors import counted, listed
from expt.output import terminal
from expt.output.columns import Block, Cell, Columns, Row, columns_text, write_columns
from expt.output.page import Links, Page, Section, links_to
from expt.solvers.result import Result
from expt.studies.comparison.options import criteria, flows, prices
from expt.studies.comparison.options.indices import index_block, year_block
from expt.studies.comparison.options.selection import names_of, settings_of
from expt.studies.comparison.options.works import works_blocks
from expt.studies.comparison.stored_runs import StoredRun

WIDTH = 120  # letters, where the output is not a terminal
MAX_VIOLATIONS_PRINTED = 5


def _verdict(result: Result) -> Cell:
    if result.feasible and not result.violations:
        return Cell("yes")
    count = counted(len(result.violations), "violation")
    return Cell("no", f"{count}, not enforced" if result.feasible else count, is_alert=True)


class Options:
    """Single runs on one network, side by side."""

    def __init__(self, runs: Sequence[StoredRun], warnings: Sequence[str] = ()) -> None:
        self.runs = dict(zip(names_of(runs), runs, strict=True))
        self.results = {name: run.result for name, run in self.runs.items()}
        self.warnings = [*warnings, *criteria.differences(self.runs)]
        results = list(self.results.values())
        overview = [
            Row("Settings", [Cell("\n".join(own)) for own in settings_of(runs)]),
            Row("Keeps its limits", list(map(_verdict, results)), is_strong=True),
        ]
        works = works_blocks(results)
        self.findings = prices.findings(self.runs)
        if not any(block.rows for block in works):
            self.findings.append("No option builds or changes anything")
        blocks = [
            Block("Options", overview),
            prices.price_block(self.runs),
            index_block(self.runs),
            year_block(self.runs),
            flows.loss_block(self.runs),
            flows.margin_block(self.runs, self.warnings),
            *works,
        ]
        self.blocks = [block for block in blocks if block.rows]

    @property
    def title(self) -> str:
        return f"{next(iter(self.results.values())).network}: {counted(len(self.runs), 'option')}"

    @property
    def answer(self) -> str:
        keeping = [name for name, result in self.results.items() if not _verdict(result).is_alert]
        if not keeping:
            return "No option keeps its limits"
        if len(keeping) == len(self.runs):
            return "Every option keeps its limits"
        if len(keeping) == 1:
            return f"Only {keeping[0]} keeps its limits"
        return f"{len(keeping)} of {len(self.runs)} options keep their limits: {listed(keeping)}"

    def text(self) -> str:
        width = shutil.get_terminal_size((WIDTH, 0)).columns
        lines = [self.title, "", columns_text(Columns(list(self.runs), self.blocks), width), ""]
        for name, result in self.results.items():
            if result.violations:
                lines += [
                    f"Violations of {name}:",
                    *terminal.first_lines(result.violations, MAX_VIOLATIONS_PRINTED),
                    "",
                ]
        return "\n".join([*lines, self.answer, *self.findings])

    def write_csv(self, path: Path) -> None:
        found = [result.violations for result in self.results.values()]
        rows = [
            Row(str(place + 1), [Cell(own[place] if place < len(own) else "") for own in found])
            for place in range(max(map(len, found)))
        ]
        write_columns(path, Columns(list(self.runs), [*self.blocks, Block("Violations", rows)]))

    def _own_warnings(self) -> list[str]:
        """What the runs themselves warned of, each once."""
        names: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for warning in result.warnings:
                names.setdefault(warning, []).append(name)
        return [f"{listed(own)}: {warning}" for warning, own in names.items()]

    def page(self, folder: Path) -> Page:
        links = {}
        for name, run in self.runs.items():
            if isinstance(link := links_to([run.folder], folder), Links):
                [links[name]] = link.targets.values()
        sections = [Section(block.title, columns=Columns(list(self.runs), [block], links)) for block in self.blocks]
        if self.warnings:
            sections.insert(0, Section("Warnings", items=self.warnings, alert=True))
        for name, result in self.results.items():
            if result.violations:
                sections.append(Section(f"Violations of {name}", items=result.violations, alert=True))
        if own := self._own_warnings():
            sections.append(Section("Warnings of the runs", items=own, alert=True))
        return Page(self.title, self.answer, [f"{line}." for line in self.findings], sections)
