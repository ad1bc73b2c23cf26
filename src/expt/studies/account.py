"""Explaining a plan once it is found and saved: its tables, its comparisons, its exports and its report."""

import shlex
from collections.abc import Callable
from dataclasses import replace

from expt.config.retyping import command_with
from expt.config.schema import Config
from expt.interrupts import Abandoned, Interrupt
from expt.output import terminal
from expt.output.exports import write_exports
from expt.output.folder import RunFolder
from expt.solvers.result import Result
from expt.studies.baseline import against_baseline, against_worst_case, price_of_security
from expt.studies.papers.published import comparisons

EXPLAINING_GRACE_S = 4.0  # after a signal: enough for the whole report of a small network
NO_SCENARIO = "The number to place is a default: set it with scenario=, or compare some with -m scenario=1,2,3,4"


class Account:
    """What has been said of a result so far. A signal or a full disk may end it at any step."""

    def __init__(self, config: Config, title: str, result: Result) -> None:
        assert result.origin
        self.config = config
        self.title = title
        self.result = result
        self.problem = result.origin.problem
        self.design = result.origin.design
        self.beside: list[str] = []  # sentences that follow the total
        self.next_steps: dict[str, str] = {}  # commands, by their purpose

    def add_tables(self, interrupt: Interrupt) -> None:
        self.beside, baseline = against_baseline(self.config, self.problem, self.result, interrupt)
        sentence, prices, measures = against_worst_case(self.config, self.problem, self.result, interrupt)
        self.beside[:0] = sentence
        tables = self.problem.tables(self.design) | prices | baseline | self.result.tables
        self.result = replace(self.result, tables=tables, measures=self.result.measures | measures)

    def _add_remarks(self) -> None:
        config = self.config
        self.beside[:0] = self.problem.consequences(self.design) + price_of_security(self.result)
        self.beside += comparisons(config, self.problem, self.result)
        self.beside += config.cost.assumptions() + self.problem.assumptions()
        if config.cost.takes_scenario and config.keys.scenario is None and config.solver.searches:
            self.beside.append(NO_SCENARIO)
        self.next_steps = {
            str(step): command_with(config, step.overrides) for step in self.problem.next_steps(self.design)
        }

    def _write_all(self, folder: RunFolder, interrupt: Interrupt, begin: Callable[[str], None]) -> None:
        begin("its tables")
        self.add_tables(interrupt)
        self._add_remarks()
        folder.save(self.result)
        if not self.config.is_explained_alone:
            return
        begin("its exports")
        self.beside += write_exports(folder, self.title, self.problem, self.design, self.result)
        if self.config.keys.report:
            begin("its report")
            from expt.output.report import write_report

            write_report(folder, self.title, self.problem, self.design, self.result, self.beside, self.next_steps)

    def write(self, folder: RunFolder, interrupt: Interrupt, is_shown: bool) -> None:
        lead = "The plan is found" if folder.replaces else f"The plan is saved in {folder.path}"
        try:
            with terminal.steps(lead, is_shown) as begin, interrupt.abandoning(EXPLAINING_GRACE_S):
                self._write_all(folder, interrupt, begin)
        except Abandoned:
            keys = shlex.join(["solver=evaluate", f"solver.plan={folder.path}"])
            warning = f"the plan is saved, but not all its files; to make them, give the network and cost with {keys}"
            self.result = replace(self.result, interrupted=True, warnings=[*self.result.warnings, warning])
            folder.save(replace(self.result, tables={}))
        else:
            folder.record["complete"] = True

    def summary(self) -> str:
        actions = self.problem.actions(self.design)
        return terminal.summary(
            self.title, self.result, actions, self.beside, self.problem.headings.violations, self.next_steps
        )
