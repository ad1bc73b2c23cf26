"""What a solver scores on a seed: its cost on one problem, or its mean relative cost on several benchmarks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from expt.config.building import build
from expt.config.checks import check
from expt.config.composition import SUBJECT, Composer
from expt.config.overrides import key_of
from expt.config.schema import Config
from expt.errors import InputError, Message, Respelling, listed, refuse
from expt.interrupts import Abandoned, Interrupt
from expt.output import metrics
from expt.output.tracking import Record
from expt.problems.base import Problem
from expt.solvers.interface import Solver
from expt.solvers.result import Result
from expt.studies.run import Job
from expt.studies.tuning.space import budget_of

INFEASIBLE = 10.0  # the relative cost of a plan that is not feasible, and the most that any counts as
RELATIVE = "multiples of the defaults' cost"
_OF_A_PROBLEM = ("benchmark", "network", "cost", "scenario")


class Score(NamedTuple):
    cost: float
    results: list[Result]  # one for each problem


class Objective:
    """The cost on one problem, without polish. That of an infeasible plan is infinite."""

    def __init__(self, jobs: dict[str, Job], interrupt: Interrupt) -> None:
        self.jobs = jobs
        self.interrupt = interrupt

    @property
    def unit(self) -> str:
        return next(iter(self.jobs.values())).problem.unit

    def _results(self, solver: Solver, seed: int) -> list[Result] | None:
        """None after a signal."""
        results = []
        for job in self.jobs.values():
            config = replace(job.config, solver=solver, keys=job.config.keys.model_copy(update={"polish": False}))
            try:
                results.append(replace(job, config=config).solve(seed, self.interrupt)[0])
            except Abandoned:
                return None
            if self.interrupt.signal:
                return None
        return results

    def score(self, solver: Solver, seed: int) -> Score | None:
        """None after a signal."""
        results = self._results(solver, seed)
        if results is None:
            return None
        return Score(results[0].total_cost if results[0].feasible else math.inf, results)

    def describe(self, scores: Sequence[Score], record: Record) -> None:
        """Give a trial's record its figures."""
        results = [score.results[0] for score in scores]
        record.metrics = metrics.of_trial(results)
        record.curves = metrics.curves_of(results)


class Relative(Objective):
    """The mean, over benchmarks, of the cost as a multiple of what the given parameters get there on the same seeds."""

    def __init__(self, jobs: dict[str, Job], interrupt: Interrupt, given: Solver, seeds: Sequence[int]) -> None:
        super().__init__(jobs, interrupt)
        self.given = given
        self.seeds = seeds
        self._of_given: dict[int, list[Result]] = {}  # by seed

    @property
    def unit(self) -> str:
        return RELATIVE

    def _references(self) -> list[float] | None:
        """For each benchmark, the given parameters' mean cost: of their feasible plans, if there are any."""
        for seed in self.seeds:
            results = self._of_given.get(seed) or self._results(self.given, seed)
            if results is None:
                return None
            self._of_given[seed] = results
        references = []
        for results in map(list, zip(*self._of_given.values(), strict=True)):
            counted = [each for each in results if each.feasible] or results
            references.append(pd.Series([each.total_cost for each in counted]).mean())
        return references

    def score(self, solver: Solver, seed: int) -> Score | None:
        references = self._references()
        if references is None:
            return None
        results = self._of_given[seed] if solver == self.given else self._results(solver, seed)
        if results is None:
            return None
        return Score(float(np.mean(list(map(relative_cost, results, references)))), results)

    def describe(self, scores: Sequence[Score], record: Record) -> None:
        seeds = pd.DataFrame({"total_cost": [score.cost for score in scores], "feasible": True})
        by_seed = [[each.near_best_iteration for each in score.results] for score in scores]
        record.metrics = metrics.of_seeds(seeds.assign(near_best_iteration=np.mean(by_seed, axis=1)))
        record.metrics["feasible_share"] = float(
            np.mean([[each.feasible for each in results] for _, results in scores])
        )
        record.metrics["runtime_s"] = float(np.mean([sum(each.runtime_s for each in results) for _, results in scores]))
        for place, name in enumerate(self.jobs):
            record.metrics[f"cost.{name}"] = float(np.mean([score.results[place].total_cost for score in scores]))


def relative_cost(result: Result, reference: float) -> float:
    if not result.feasible:
        return INFEASIBLE
    if math.isnan(reference):  # the given parameters found no plan with a price
        return 1.0
    return min(1 + (result.total_cost - reference) / (abs(reference) or 1), INFEASIBLE)


def _errors(config: Config, known: list[str]) -> list[Message]:
    tune = config.keys.tune
    errors = [
        Message(f'tune.{key} has "{name}"', f"give some of {listed(known, 30)}")
        for key, names in [("benchmarks", tune.benchmarks), ("held_out", tune.held_out)]
        for name in names
        if name not in known
    ]
    tuned_on = tune.benchmarks or ([config.keys.benchmark.name] if config.keys.benchmark else [])
    errors += [
        Message(f"{name} is both tuned on and held out", "leave it in one of the two")
        for name in tune.held_out
        if name in tuned_on
    ]
    if tune.benchmarks:
        errors += [
            Message(
                f"{key} is set, but tune.benchmarks chooses the problems", "drop it", respelling=Respelling(key, "")
            )
            for key in map(key_of, config.overrides)
            if key.partition(".")[0] in _OF_A_PROBLEM
        ]
    return errors


def benchmark_jobs(config: Config, composer: Callable[[], Composer]) -> tuple[dict[str, Job], dict[str, Job]]:
    """The jobs of `tune.benchmarks` and of `tune.held_out`, by name."""
    tune = config.keys.tune
    if not (tune.benchmarks or tune.held_out):
        return {}, {}
    own = composer()
    refuse(SUBJECT, _errors(config, own.loader.get_group_options("benchmark")))
    others = [each for each in config.overrides if key_of(each).partition(".")[0] not in _OF_A_PROBLEM]
    jobs = {}
    for name in [*tune.benchmarks, *tune.held_out]:
        try:
            on_it = check(own.compose([*others, f"benchmark={name}"]))
            jobs[name] = Job(on_it, *build(on_it))
        except InputError as error:
            raise InputError(f"benchmark {name}", error.errors) from None
    return {name: jobs[name] for name in tune.benchmarks}, {name: jobs[name] for name in tune.held_out}


def with_budgets(jobs: dict[str, Job]) -> dict[str, Job]:
    """The jobs, each with a budget, as the same iterations need not be the same effort on every problem."""
    found = {}
    for name, job in jobs.items():
        keys = job.config.keys.model_copy(update={"budget": budget_of(job.config, cast(Problem, job.problem))})
        found[name] = replace(job, config=replace(job.config, keys=keys))
    return found
