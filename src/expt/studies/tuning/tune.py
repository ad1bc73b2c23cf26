"""A study from its trials to its validated result."""

import json
import math
import shlex
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import yaml

from expt.config import tuned_on
from expt.config.building import build
from expt.config.composition import SUBJECT, Composer
from expt.config.overrides import key_of
from expt.config.provenance import input_paths
from expt.errors import InputError, Message, listed
from expt.interrupts import Abandoned, Interrupt
from expt.output import terminal
from expt.output.files import write, write_csv, write_json
from expt.output.folder import hydras_names
from expt.output.page import write_page
from expt.output.run_list import RunList
from expt.output.staging import StagedFolder
from expt.output.tracking import Record, mark_best, recording, without_password
from expt.output.wording import number
from expt.problems.base import Problem
from expt.shipped import VERSION
from expt.solvers.driver import make_room_for_code
from expt.solvers.interface import Solver
from expt.solvers.population import PopulationSolver
from expt.studies.account import EXPLAINING_GRACE_S
from expt.studies.run import Job
from expt.studies.tuning.finding import Finding, shown
from expt.studies.tuning.objective import Objective, Relative, benchmark_jobs, with_budgets
from expt.studies.tuning.space import Params, Space
from expt.studies.tuning.store import Rows, Study, Trial, as_begun

FORMAT = 1
WRITTEN = [r"trials\.csv", r"tuned\.yaml", r"tuning\.json"]
REPORT = [r"report\.html", r"(history|parameter_importance|slice_\w+)\.png"]
MAX_REFUSED_IN_A_ROW = 200


class Tuner:
    """Runs a study: its trials, the validation of its winner, and its files."""

    def __init__(self, job: Job, interrupt: Interrupt, flags: list[str], composer: Callable[[], Composer]) -> None:
        """`flags` are those of the command, which the line to use the result must repeat."""
        self.flags = flags
        self.typed = job.config.overrides
        self.benchmarks, self.held_out = benchmark_jobs(job.config, composer)
        job = next(iter(self.benchmarks.values()), job)
        begun = as_begun(job.config)
        if begun is not job.config:
            print(f"The study goes on as it began, with {' '.join(begun.overrides[len(job.config.overrides) :])}")
            job = Job(begun, *build(begun))
            self.typed = begun.overrides
        self.job = job
        self.interrupt = interrupt
        self.tune = job.config.keys.tune
        self.space = Space(job.config, cast(Problem, job.problem))  # the check refuses a cost with nothing to choose
        given = self.space.solver_at(self.space.defaults)
        if given is None:
            raise InputError(
                SUBJECT, [Message("the solver's own parameters break tune.constraints", "change the one or the other")]
            )
        self.given = given
        self.study = Study(job.config, self.space)
        self.study.rest_on(self._foundations())
        self.seeds = range(job.config.keys.seed, job.config.keys.seed + self.tune.seeds)
        self.fresh_seeds = range(self.seeds.stop, self.seeds.stop + self.tune.validation_seeds)

    def _foundations(self) -> dict[str, str]:
        """By what each is of, the digests of what the trials rest on, beside the config."""
        found = {f"the code of your {group}": digest for group, digest in self.job.source_sha256.items()}
        for name, job in self.benchmarks.items():
            found[f"benchmark {name}"] = " ".join([job.benchmark, job.source_sha256.get("cost", "")])
        return found

    def _objective(self, benchmarks: dict[str, Job], seeds: range) -> Objective:
        if benchmarks:
            return Relative(with_budgets(benchmarks), self.interrupt, self.given, seeds)
        return Objective({"": self.job}, self.interrupt)

    @cached_property
    def objective(self) -> Objective:
        """Of the trials. It is first asked for once the job has its folder."""
        return self._objective(self.benchmarks, self.seeds)

    @property
    def _subject(self) -> str:
        return f"{self.job.config.solver.name} on {listed(self.benchmarks) if self.benchmarks else self.job.title}"

    @property
    def _tags(self) -> dict[str, str]:
        """Relative costs can be compared only within their study."""
        return self.job.tags | ({"benchmark": f"relative, in study {self.study.name}"} if self.benchmarks else {})

    def _first_cost(self, params: Params) -> float | None:
        solver = self.space.solver_at(params)
        assert solver
        score = self.objective.score(solver, self.seeds[0])
        return score.cost if score else None

    def _keep_prices_apart(self) -> None:
        """Trials that another release priced otherwise are never ranked beside new ones."""
        begun = self.study
        self.study = begun.with_todays_prices(self._first_cost)
        if self.study is not begun:
            self.study.rest_on(self._foundations())
            print(
                f'The trials of study "{begun.name}" cost something else in this version of expt. It is kept as it '
                f'is, and they are run again in "{self.study.name}"'
            )

    def _trial(self, parent: str) -> bool:
        """Run one trial. False if its point is not allowed or was tried, which costs nothing and is not counted."""
        make_room_for_code()
        trial, params = self.study.ask()
        solver = self.space.solver_at(params)
        if solver is None:
            self.study.tell(trial, "pruned")
            return False
        if params in self.study.tried(before=trial.number):
            self.study.tell(trial, "fail")
            self.study.ask_next_near(params)
            return False
        trial.set_user_attr("iterations", solver.iterations if isinstance(solver, PopulationSolver) else 0)
        self._run_seeds(trial, solver, f"trial {trial.number} {shown(params)}", parent)
        return True

    def _run_seeds(self, trial: Any, solver: Solver, name: str, parent: str) -> None:
        """Run Optuna's `trial` on each seed until it is pruned, and tell the study and MLflow how it fared."""
        logged = {f"solver.{key}": value for key, value in solver.model_dump().items()} | {"polish": False}
        tags = self._tags | {"study_id": self.study.id, "trial": str(trial.number)}
        with recording(self.job.config, name, "trial", parent, logged, tags) as record:
            scores = []
            state = "complete"
            for step, seed in enumerate(self.seeds):
                score = self.objective.score(solver, seed)
                if score is None or self.interrupt.signal:
                    self.study.tell(trial, "fail")
                    record.status = "KILLED"
                    return
                scores.append(score)
                mean = float(np.mean([each.cost for each in scores]))
                trial.report(mean, step)
                if seed != self.seeds[-1] and not trial.user_attrs.get("defaults") and trial.should_prune():
                    state = "pruned"
                    break
            self.study.tell(trial, state, mean if state == "complete" else None)
            self.objective.describe(scores, record)
            record.metrics["total_cost" if state == "complete" else "pruned_at_cost"] = mean
            record.tags["state"] = state
        outcome = number(mean, 5 if self.benchmarks else None) if mean < math.inf else "infeasible"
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
        tuned = self.space.solver_at(params)
        assert tuned
        benchmarks = self.held_out or self.benchmarks
        objective = self._objective(benchmarks, self.fresh_seeds)

        def validate() -> Rows:
            rows = []
            for seed in self.fresh_seeds:
                default = objective.score(self.given, seed)
                best = default if default is None or tuned == self.given else objective.score(tuned, seed)
                if default is None or best is None:
                    break
                row = {"seed": seed, "default": default.cost, "tuned": best.cost}
                for name, *both in zip(benchmarks, default.results, best.results, strict=False):
                    for which, result in zip(("default", "tuned"), both, strict=True):
                        row[f"{name}.{which}"] = result.total_cost if result.feasible else math.inf
                rows.append(row)
            return rows

        what = [params, list(self.fresh_seeds), VERSION, *(job.benchmark for job in self.held_out.values())]
        rows, was_stored = self.study.validated(what, validate, self.interrupt)
        if was_stored:
            print("The winner's validation is taken from the study")
        units = {name: job.problem.unit for name, job in benchmarks.items()}
        return Finding(self.space, params, pd.DataFrame(rows), units, bool(self.held_out))

    def _store(self, finding: Finding, trials: int, files: StagedFolder) -> str:
        """Write tuned.yaml and tuning.json. Returns the line to type to use them."""
        config = self.job.config
        params = finding.kept_params
        tuned = self.space.solver_at(params)
        values = dict(params)
        if isinstance(tuned, PopulationSolver):
            values["iterations"] = tuned.iterations
            if config.values["solver"].get("patience"):
                values["patience"] = None
        overrides = [f"solver.{key}={json.dumps(value)}" for key, value in values.items()]
        text = yaml.safe_dump(config.values["solver"] | values, sort_keys=False)
        if finding.is_overruled:
            text = f"# These are the given parameters: the study's winner did no better in validation.\n{text}"
        if not self.benchmarks:
            text += tuned_on.note(config.values, config.choices)
        write(files.file("tuned.yaml"), text)
        stored = {
            "format": FORMAT,
            "study": self.study.name,
            "trials": trials,
            "params": params,
            "overrides": overrides,
            "validation": {"seeds": list(self.fresh_seeds), **finding.mean_costs},
            "winner": finding.params,
            "kept_given": finding.is_overruled,
            "benchmarks": list(self.benchmarks),
            "held_out": list(self.held_out),
        }
        write_json(files.file("tuning.json"), stored)
        overrides = [each for each in overrides if key_of(each) not in config.replaced_by_budget]
        replaced = set(map(key_of, overrides))
        kept = [
            each
            for each in self.typed
            if not key_of(each).startswith(("tune.", "hydra.run")) and key_of(each) not in replaced
        ]
        return shlex.join(["expt", *self.flags, *kept, *overrides])

    def _write_report(self, finding: Finding, trials: pd.DataFrame, line: str, files: StagedFolder) -> None:
        if self.job.config.keys.report:
            title = f"Tuning {self._subject}"
            with suppress(Abandoned), self.interrupt.abandoning(EXPLAINING_GRACE_S):
                write_page(
                    finding.page(title, trials, self.objective.unit, self.study.importances(), without_password(line)),
                    files.file,
                )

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
        name = self._subject if self.benchmarks else self.job.name
        with recording(config, f"study {name}", "study", params=params, tags=self._tags) as record:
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
                    record.metrics = finding.mean_costs | {"trials": len(trials)}
                    line = self._store(finding, len(trials), files)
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
        return 0 if math.isfinite(min(finding.mean_costs.values())) else 3
