"""A study from its trials to its validated result."""

import json
import math
import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from expt.config.composition import SUBJECT
from expt.config.overrides import key_of
from expt.errors import InputError
from expt.output import terminal
from expt.output.canvas import styled
from expt.output.files import write, write_csv, write_json
from expt.output.page import Page, Section, write_page
from expt.output.tracking import recording, without_password
from expt.output.wording import amount, number
from expt.solvers.population import PopulationSolver
from expt.studies import statistics
from expt.studies.run import Job
from expt.studies.tuning import report
from expt.studies.tuning.space import Params, Space
from expt.studies.tuning.store import Study
from expt.watch import Interrupt

FORMAT = 1
MOST_REFUSED_IN_A_ROW = 200


class Tuner:
    def __init__(self, job: Job, interrupt: Interrupt, flags: list[str]) -> None:
        """`flags` are those of the command, which the line to use the result must repeat."""
        self.flags = flags
        self.job, self.interrupt, self.tune = job, interrupt, job.config.keys.tune
        self.space = Space(job.config, job.problem)
        if self.space.solver_at(self.space.defaults) is None:
            raise InputError(
                SUBJECT, ["the solver's own parameters break tune.constraints; change the one or the other"]
            )
        self.study = Study(job.config, self.space)
        self.seeds = range(job.config.keys.seed, job.config.keys.seed + self.tune.seeds)
        self.fresh_seeds = range(self.seeds.stop, self.seeds.stop + self.tune.validation_seeds)

    def _cost(self, solver: PopulationSolver, seed: int) -> float:
        config = self.job.config
        unpolished = replace(config, solver=solver, keys=config.keys.model_copy(update={"polish": False}))
        result, _ = replace(self.job, config=unpolished).solve(seed, self.interrupt)
        return result.total_cost if result.feasible else math.inf

    def _trial(self, parent: str) -> bool:
        """Run one trial. False if its parameters were not allowed, which costs nothing and is not counted."""
        trial, params = self.study.ask()
        solver = self.space.solver_at(params)
        if solver is None:
            self.study.tell(trial, "pruned")
            return False
        trial.set_user_attr("iterations", solver.iterations)
        name = f"trial {trial.number} {_shown(params)}"
        logged = {f"solver.{key}": value for key, value in solver.model_dump().items()} | {"polish": False}
        with recording(self.job.config, name, "trial", parent, logged) as record:
            costs, state = [], "complete"
            for step, seed in enumerate(self.seeds):
                costs.append(self._cost(solver, seed))
                if self.interrupt.signal:
                    self.study.tell(trial, "fail")
                    record.status = "KILLED"
                    return True
                trial.report(float(np.mean(costs)), step)
                if seed != self.seeds[-1] and not trial.user_attrs.get("defaults") and trial.should_prune():
                    state = "pruned"
                    break
            mean = float(np.mean(costs))
            self.study.tell(trial, state, mean if state == "complete" else None)
            record.metrics = {"total_cost" if state == "complete" else "pruned_at_cost": mean, "seeds": len(costs)}
            record.tags["state"] = state
        print(
            f"{name}: {number(mean) if mean < math.inf else 'infeasible'}" + " (pruned)" * (state == "pruned"),
            flush=True,
        )
        return True

    def _search(self, parent: str) -> pd.DataFrame:
        print(
            f'Study "{self.study.name}" in {self.study.place} has {len(self.study.trials())} of '
            f"{self.tune.trials} trials"
        )
        refused = 0
        while len(self.study.trials()) < self.tune.trials and not self.interrupt.signal:
            refused = 0 if self._trial(parent) else refused + 1
            if refused == MOST_REFUSED_IN_A_ROW:
                raise InputError(SUBJECT, ["hardly any point of tune.space meets tune.constraints; widen the space"])
        columns = ["trial", "state", "mean_cost", "seeds", "iterations", *self.space.ranges]
        return pd.DataFrame(
            [(*trial[:-1], *(trial.params[name] for name in self.space.ranges)) for trial in self.study.trials()],
            columns=columns,
        )

    def _finding(self, costs: pd.DataFrame, is_default: bool) -> str:
        default, tuned, unit = costs["default"].mean(), costs["tuned"].mean(), self.job.problem.unit
        if is_default:
            return "Tuning found nothing better than the defaults: keep them"
        if not tuned < default:
            return (
                f"The tuned parameters are no better than the defaults on fresh seeds ({amount(tuned, unit)} "
                f"against {number(default)}): keep the defaults"
            )
        p_value = statistics.rank_test(costs["default"].to_numpy(), costs["tuned"].to_numpy())
        gain = f"by {100 * (default - tuned) / abs(default):.3g}%" if default < math.inf else "by being feasible"
        sure = "" if p_value < statistics.ALPHA else ", which may be noise"
        return f"The tuned parameters beat the defaults on fresh seeds {gain}{sure} (rank test: p = {p_value:.2g})"

    def run(self, folder: Path) -> int:
        config, files = self.job.config, []

        def file(name: str) -> Path:
            files.append(folder / name)
            return files[-1]

        with recording(
            config, f"study {self.job.name}", "study", params={"tune.study": self.study.name, "polish": False}
        ) as record:
            record.files = files
            (folder / "tuning.json").unlink(missing_ok=True)
            trials = self._search(record.key)
            write_csv(file("trials.csv"), trials)
            complete = [trial for trial in self.study.trials() if trial.state == "complete"]
            params = min(complete, key=lambda trial: trial.mean_cost).params if complete else self.space.defaults
            solvers = {"default": self.space.solver_at(self.space.defaults), "tuned": self.space.solver_at(params)}
            rows = [
                {"seed": seed} | {name: self._cost(solver, seed) for name, solver in solvers.items() if solver}
                for seed in self.fresh_seeds
                if not self.interrupt.signal
            ]
            if self.interrupt.signal:
                record.status = "KILLED"
                print(f"Interrupted with {len(trials)} trials stored. Type the same command to go on.")
                return 0
            costs, tuned = pd.DataFrame(rows), solvers["tuned"]
            assert tuned
            means = {f"{name}_mean": costs[name].mean() for name in solvers}
            record.metrics = means | {"trials": len(trials)}
            values = (
                params | {"iterations": tuned.iterations} | ({"patience": None} if self.space.solver.patience else {})
            )
            overrides = [f"solver.{key}={json.dumps(value)}" for key, value in values.items()]
            write(file("tuned.yaml"), yaml.safe_dump(config.values["solver"] | values, sort_keys=False))
            stored = {
                "format": FORMAT,
                "study": self.study.name,
                "trials": len(trials),
                "params": params,
                "overrides": overrides,
            }
            write_json(file("tuning.json"), stored | {"validation": {"seeds": list(self.fresh_seeds), **means}})
            use = self._publish(trials, costs, params, overrides, file)
        print(terminal.whereabouts(folder), "To use the result:", use, sep="\n")
        return 0 if math.isfinite(min(means.values())) else 3

    def _publish(
        self,
        trials: pd.DataFrame,
        costs: pd.DataFrame,
        params: Params,
        overrides: list[str],
        file: Callable[[str], Path],
    ) -> str:
        """Write the page and print the finding. Returns the line to type to use the result."""
        config, unit = self.job.config, self.job.problem.unit
        finding = self._finding(costs, params == self.space.defaults)
        replaced = set(map(key_of, overrides))
        kept = [
            each
            for each in config.overrides
            if not key_of(each).startswith(("tune.", "hydra.run")) and key_of(each) not in replaced
        ]
        line = shlex.join(["expt", *self.flags, *kept, *overrides])
        means = (
            f"Mean of {len(costs)} fresh seeds: {amount(costs['default'].mean(), unit)} with the defaults, "
            f"{number(costs['tuned'].mean())} tuned"
        )
        fairness = (
            f"Each trial had up to {self.space.budget:,} evaluations on each of the same {len(self.seeds)} seeds, "
            "without polish."
        )
        table = pd.DataFrame(
            [
                {"parameter": name, "default": _text(value), "tuned": _text(params[name])}
                for name, value in self.space.defaults.items()
            ]
        )
        if config.keys.report:
            with styled():
                figures = report.figures(trials, self.space.ranges, self.study.importances(), unit)
            sections = [
                Section(
                    "The result",
                    tables={"Parameters": table, f"Fresh seeds ({unit})": costs},
                    code=without_password(line),
                ),
                Section("The trials", [fairness], tables={"Trials": trials}, figures=figures),
            ]
            write_page(Page(f"Tuning {config.solver.name} on {self.job.title}", finding, [f"{means}."], sections), file)
        print("", terminal.table_text(table), "", means, finding, sep="\n")
        return line


def _text(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _shown(params: Params) -> str:
    return " ".join(f"{name}={_text(value)}" for name, value in params.items())
