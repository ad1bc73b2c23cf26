"""A study from its trials to its validated result."""

import json
import math
import shlex
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import yaml

from expt.config import tuned_on
from expt.config.building import build
from expt.config.composition import SUBJECT
from expt.config.overrides import key_of
from expt.config.provenance import input_paths
from expt.errors import InputError, Message
from expt.interrupts import Abandoned, Interrupt
from expt.output import metrics, terminal
from expt.output.files import write, write_csv, write_json
from expt.output.folder import hydras_names
from expt.output.page import write_page
from expt.output.run_list import RunList
from expt.output.staging import StagedFolder
from expt.output.tracking import Record, mark_best, recording, without_password
from expt.output.wording import number
from expt.problems.base import Problem
from expt.shipped import VERSION
from expt.solvers.population import PopulationSolver
from expt.solvers.result import Result
from expt.studies.account import EXPLAINING_GRACE_S
from expt.studies.run import Job
from expt.studies.tuning.finding import Finding, shown
from expt.studies.tuning.space import Params, Space
from expt.studies.tuning.store import Rows, Study, Trial, as_begun

FORMAT = 1
WRITTEN = [r"trials\.csv", r"tuned\.yaml", r"tuning\.json"]
REPORT = [r"report\.html", r"(history|parameter_importance|slice_\w+)\.png"]
MAX_REFUSED_IN_A_ROW = 200


def _cost_of(result: Result) -> float:
    return result.total_cost if result.feasible else math.inf


class Tuner:
    """Runs a study: its trials, the validation of its winner, and its files."""

    def __init__(self, job: Job, interrupt: Interrupt, flags: list[str]) -> None:
        """`flags` are those of the command, which the line to use the result must repeat."""
        self.flags = flags
        begun = as_begun(job.config)
        if begun is not job.config:
            print(f"The study goes on as it began, with {' '.join(begun.overrides[len(job.config.overrides) :])}")
            job = Job(begun, *build(begun))
        self.job = job
        self.interrupt = interrupt
        self.tune = job.config.keys.tune
        self.space = Space(job.config, cast(Problem, job.problem))  # the check refuses a cost with nothing to choose
        if self.space.solver_at(self.space.defaults) is None:
            raise InputError(
                SUBJECT, [Message("the solver's own parameters break tune.constraints", "change the one or the other")]
            )
        self.study = Study(job.config, self.space)
        self.seeds = range(job.config.keys.seed, job.config.keys.seed + self.tune.seeds)
        self.fresh_seeds = range(self.seeds.stop, self.seeds.stop + self.tune.validation_seeds)

    def _solve(self, solver: PopulationSolver, seed: int) -> Result | None:
        """One seed's result without polish; None after a signal that left no plan."""
        config = self.job.config
        unpolished = replace(config, solver=solver, keys=config.keys.model_copy(update={"polish": False}))
        try:
            return replace(self.job, config=unpolished).solve(seed, self.interrupt)[0]
        except Abandoned:
            return None

    def _cost(self, solver: PopulationSolver, seed: int) -> float:
        result = self._solve(solver, seed)
        return _cost_of(result) if result else math.nan  # every caller looks for the signal

    def _first_cost(self, params: Params) -> float | None:
        solver = self.space.solver_at(params)
        assert solver
        cost = self._cost(solver, self.seeds[0])
        return None if self.interrupt.signal else cost

    def _keep_prices_apart(self) -> None:
        """Trials that another release priced otherwise are never ranked beside new ones."""
        begun = self.study
        self.study = begun.with_todays_prices(self._first_cost)
        if self.study is not begun:
            print(
                f'The trials of study "{begun.name}" cost something else in this version of expt. It is kept as it '
                f'is, and they are run again in "{self.study.name}"'
            )

    def _trial(self, parent: str) -> bool:
        """Run one trial. False if its point is not allowed or was tried, which costs nothing and is not counted."""
        trial, params = self.study.ask()
        solver = self.space.solver_at(params)
        if solver is None:
            self.study.tell(trial, "pruned")
            return False
        if params in self.study.tried(before=trial.number):
            self.study.tell(trial, "fail")
            self.study.ask_next_near(params)
            return False
        trial.set_user_attr("iterations", solver.iterations)
        self._run_seeds(trial, solver, f"trial {trial.number} {shown(params)}", parent)
        return True

    def _run_seeds(self, trial: Any, solver: PopulationSolver, name: str, parent: str) -> None:
        """Run Optuna's `trial` on each seed until it is pruned, and tell the study and MLflow how it fared."""
        logged = {f"solver.{key}": value for key, value in solver.model_dump().items()} | {"polish": False}
        tags = self.job.tags | {"study_id": self.study.id, "trial": str(trial.number)}
        with recording(self.job.config, name, "trial", parent, logged, tags) as record:
            results = []
            state = "complete"
            for step, seed in enumerate(self.seeds):
                result = self._solve(solver, seed)
                if result is None or self.interrupt.signal:
                    self.study.tell(trial, "fail")
                    record.status = "KILLED"
                    return
                results.append(result)
                mean = float(np.mean([_cost_of(each) for each in results]))
                trial.report(mean, step)
                if seed != self.seeds[-1] and not trial.user_attrs.get("defaults") and trial.should_prune():
                    state = "pruned"
                    break
            self.study.tell(trial, state, mean if state == "complete" else None)
            record.metrics = metrics.of_trial(results)
            record.metrics["total_cost" if state == "complete" else "pruned_at_cost"] = mean
            record.curve = metrics.mean_curve(results)
            record.tags["state"] = state
        outcome = number(mean) if mean < math.inf else "infeasible"
        print(f"{name}: {outcome}{' (pruned)' if state == 'pruned' else ''}", flush=True)

    def _search(self, parent: str) -> pd.DataFrame:
        """Run trials until the study has enough, and return the table of them all."""
        print(
            f'Study "{self.study.name}" in {self.study.place} has {len(self.study.trials())} of '
            f"{self.tune.trials} trials"
        )
        refused = 0
        while len(self.study.trials()) < self.tune.trials and not self.interrupt.signal:
            if self.study.trials() and self.study.untried() == []:
                print("Every point of tune.space has been tried; widen it for more trials")
                break
            refused = 0 if self._trial(parent) else refused + 1
            if refused == MAX_REFUSED_IN_A_ROW:
                cause = "hardly any point of tune.space is untried and meets tune.constraints"
                raise InputError(SUBJECT, [Message(cause, "widen the space")])
        while self.study.is_busy() and not self.interrupt.signal:  # so that all workers have the same winner
            time.sleep(0.5)
        columns = ["trial", "state", "mean_cost", "seeds", "iterations", *self.space.ranges]
        return pd.DataFrame(
            [(*trial[:-1], *(trial.params[name] for name in self.space.ranges)) for trial in self.study.trials()],
            columns=columns,
        )

    def _winner(self) -> Trial | None:
        complete = [trial for trial in self.study.trials() if trial.state == "complete"]
        return min(complete, key=lambda trial: trial.mean_cost, default=None)

    def _validate(self, winner: Trial | None) -> Finding:
        """The best trial's parameters against the defaults, on seeds that no trial has seen."""
        params = winner.params if winner else self.space.defaults
        short = self.space.rounded(params)  # a stored trial may have all its digits
        if self.space.solver_at(short):
            params = short
        default = self.space.solver_at(self.space.defaults)
        tuned = self.space.solver_at(params)

        def validate() -> Rows:
            assert default and tuned
            rows = []
            for seed in self.fresh_seeds:
                if self.interrupt.signal:
                    break
                cost = self._cost(default, seed)
                rows.append(
                    {"seed": seed, "default": cost, "tuned": cost if tuned == default else self._cost(tuned, seed)}
                )
            return rows

        what = [params, list(self.fresh_seeds), VERSION]
        rows, was_stored = self.study.validated(what, validate, self.interrupt)
        if was_stored:
            print("The winner's validation is taken from the study")
        return Finding(self.space, params, pd.DataFrame(rows))

    def _store(self, params: Params, trials: int, means: dict[str, float], files: StagedFolder) -> str:
        """Write tuned.yaml and tuning.json. Returns the line to type to use them."""
        config = self.job.config
        tuned = self.space.solver_at(params)
        assert tuned
        values = params | {"iterations": tuned.iterations}
        if self.space.solver.patience:
            values["patience"] = None
        overrides = [f"solver.{key}={json.dumps(value)}" for key, value in values.items()]
        note = tuned_on.note(config.values, config.choices)
        write(files.file("tuned.yaml"), yaml.safe_dump(config.values["solver"] | values, sort_keys=False) + note)
        stored = {
            "format": FORMAT,
            "study": self.study.name,
            "trials": trials,
            "params": params,
            "overrides": overrides,
        }
        write_json(files.file("tuning.json"), stored | {"validation": {"seeds": list(self.fresh_seeds), **means}})
        replaced = set(map(key_of, overrides))
        kept = [
            each
            for each in config.overrides
            if not key_of(each).startswith(("tune.", "hydra.run")) and key_of(each) not in replaced
        ]
        return shlex.join(["expt", *self.flags, *kept, *overrides])

    def _write_report(self, finding: Finding, trials: pd.DataFrame, line: str, files: StagedFolder) -> None:
        if self.job.config.keys.report:
            title = f"Tuning {self.job.config.solver.name} on {self.job.title}"
            with suppress(Abandoned), self.interrupt.abandoning(EXPLAINING_GRACE_S):
                write_page(finding.page(title, trials, self.study.importances(), without_password(line)), files.file)

    def _show_winner(self, winner: Trial, params: Params, record: Record) -> RunList:
        """Log its parameters on the study's run, tag its own run, and save a list of the trials from the best."""
        config = self.job.config
        study = {"study_id": self.study.id}
        record.params = {f"best.{name}": value for name, value in params.items()}
        record.tags["best_trial"] = str(winner.number)
        mark_best(config, record, among=study, best={"trial": str(winner.number), "state": "complete"})
        parameters = [f"solver.{name}" for name in self.space.ranges]
        run_list = RunList(f"study-{self.study.id}", study | {"state": "complete"}, parameters, ["best"])
        run_list.save(config, record)
        return run_list

    def run(self, folder: Path) -> int:
        config = self.job.config
        names = WRITTEN + hydras_names(config) + (REPORT if config.keys.report else [])
        files = StagedFolder(folder, names, input_paths(config), config.overrides)
        self.job = replace(self.job, folder=folder)
        self._keep_prices_apart()
        params = {"tune.study": self.study.name, "polish": False}
        with recording(config, f"study {self.job.name}", "study", params=params, tags=self.job.tags) as record:
            trials = self._search(record.key)
            winner = self._winner()
            finding = self._validate(winner)
            run_list = self._show_winner(winner, finding.params, record) if winner else None
            if self.interrupt.signal:
                record.status = "KILLED"
                print(f"Interrupted with {len(trials)} trials stored. Type the same command to go on.")
            with files.writing():
                files.add_hydras_files(config)
                write_csv(files.file("trials.csv"), trials)
                if record.status != "KILLED":
                    means = {f"{name}_mean": finding.costs[name].mean() for name in ("default", "tuned")}
                    record.metrics = means | {"trials": len(trials)}
                    line = self._store(finding.params, len(trials), means, files)
                    self._write_report(finding, trials, line, files)
            record.files = files.artifacts
        if record.status == "KILLED":
            return 0
        print(
            finding.text(),
            *files.news,
            terminal.whereabouts(folder),
            *(run_list.directions(config, record, self.interrupt) if run_list else []),
            f"To use the result, give solver={folder}/tuned.yaml, or:",
            line,
            sep="\n",
        )
        return 0 if math.isfinite(min(means.values())) else 3
