"""The search space of a study, and the fair budget that each point of it gets."""

import itertools
import math
import operator
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from expt.config.checks import built_in, validated
from expt.config.composition import SUBJECT
from expt.config.schema import Config, Range
from expt.errors import InputError, Message, listed, refuse
from expt.problems.base import Problem
from expt.solvers.interface import Solver
from expt.solvers.population import PopulationSolver

Params = dict[str, Any]
COMPARISONS: dict[str, Any] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "!=": operator.ne,
}
_CONSTRAINT = re.compile(r"\s*([\w.]+)\s*(<=|>=|<|>|!=)\s*([\w.]+)\s*")
MAX_POINTS_LISTED = 10_000
_NOT_TUNED = ("name", "published", "iterations", "patience")  # the budget sets the last two


def budget_of(config: Config, problem: Problem) -> int:
    """The evaluations of a trial's seed: the budget, or else those that the given parameters use."""
    if config.keys.budget:
        return config.keys.budget
    if not isinstance(config.solver, PopulationSolver):
        what = f"solver={config.solver.name} has no iterations by which to give all trials the same effort"
        raise InputError(SUBJECT, [Message(what, "give a budget", overrides=("budget=20000",))])
    start, step = config.solver.evaluations(problem)
    return start + config.solver.iterations * step


class Space:
    def __init__(self, config: Config, problem: Problem) -> None:
        solver = config.solver
        tune = config.keys.tune
        if not solver.keeps_budget:
            solvers = listed(name for name, kind in built_in("solver").items() if kind.keeps_budget)
            raise InputError(SUBJECT, [Message(f"solver={solver.name} has nothing to tune", f"give one of {solvers}")])
        self.solver = solver
        self.problem = problem
        self.ranges: dict[str, Range] = {name: each for name, each in tune.space.items() if each}
        self.constraints = tune.constraints
        refuse(SUBJECT, self._errors(config))
        self.defaults: Params = {name: getattr(solver, name) for name in self.ranges}
        self.is_budget_given = bool(config.keys.budget)
        self.budget = budget_of(config, problem)

    def _errors(self, config: Config) -> list[Message]:
        fixed = _NOT_TUNED if isinstance(self.solver, PopulationSolver) else ("name",)
        known = [name for name in type(self.solver).model_fields if name not in fixed]
        if not known:
            return [Message(f"solver={self.solver.name} has no parameter to tune", "declare them as its fields")]
        errors = [
            Message(f"tune.space.{name} is not a parameter", f"give one of {listed(known)}")
            for name in self.ranges
            if name not in known
        ]
        if not self.ranges:
            errors.append(Message("tune.space is empty", f'add, for example, "tune.space.{known[0]}={{low:1,high:3}}"'))
        if config.keys.time_limit_s:
            errors.append(Message("time_limit_s would give trials unequal budgets", "drop it, and give a budget"))
        for name in set(self.ranges) & set(known):
            each = self.ranges[name]
            for value in each.choices or (each.low, each.high):
                own: list[Message] = []
                validated(type(self.solver), self.solver.model_dump() | {name: value}, "solver", own)
                # Only an error of this one value: two parameters may clash at the ends and agree elsewhere.
                errors += [Message(f"in tune.space, {error}") for error in own if error.key == f"solver.{name}"]
        for text in self.constraints:
            parts = _CONSTRAINT.fullmatch(text)
            if not parts or not all(side in known or re.fullmatch(r"\d+\.?\d*", side) for side in parts.group(1, 3)):
                errors.append(
                    Message(f'tune.constraints has "{text}"', 'compare two parameters or numbers, as in "b1 < b"')
                )
        return errors

    def is_whole(self, name: str) -> bool:
        given = getattr(self.solver, name)
        each = self.ranges[name]
        return all(isinstance(value, int) for value in ([each.low, each.high] if given is None else [given]))

    def _values(self, name: str) -> Sequence[Any] | None:
        """All that a parameter may be; None if they cannot be counted."""
        each = self.ranges[name]
        if each.choices:
            return each.choices
        if self.is_whole(name):
            return range(int(each.low or 0), int(each.high or 0) + 1)
        return [each.low] if each.low == each.high else None

    @cached_property
    def points(self) -> list[Params] | None:
        """Every point that meets the constraints; None if there are too many to list."""
        axes = [values for name in self.ranges if (values := self._values(name))]
        if len(axes) < len(self.ranges) or math.prod(map(len, axes)) > MAX_POINTS_LISTED:
            return None
        points = [dict(zip(self.ranges, values, strict=True)) for values in itertools.product(*axes)]
        return [point for point in points if self._within_constraints(point)]

    def steps_between(self, first: Params, second: Params) -> int:
        """The distance between two of `points`: by how many of its values each parameter must move, in all."""
        steps = 0
        for name in self.ranges:
            values = self._values(name) or []
            steps += abs(values.index(first[name]) - values.index(second[name]))
        return steps

    def rounded(self, params: Params) -> Params:
        """The parameters to four digits, or as many more as a narrow range needs. A default or a choice stays."""

        def short(name: str, value: Any) -> Any:
            each = self.ranges[name]
            if not isinstance(value, float) or each.choices or value == self.defaults[name]:
                return value
            near = ((each.high or 0) - (each.low or 0)) / 2000
            for digits in range(4, 17):
                shorter = float(f"{value:.{digits}g}")
                if abs(shorter - value) <= near and each.holds(shorter):
                    return shorter
            return value

        return {name: short(name, value) for name, value in params.items()}

    def _within_constraints(self, params: Params) -> Solver | None:
        values = self.solver.model_dump() | params
        if isinstance(self.solver, PopulationSolver):
            values["patience"] = None
        for text in self.constraints:
            left, sign, right = _CONSTRAINT.findall(text)[0]
            if not COMPARISONS[sign](*(values[side] if side in values else float(side) for side in (left, right))):
                return None
        return validated(type(self.solver), values, "solver", [])

    def solver_at(self, params: Params) -> Solver | None:
        """The solver with these parameters and as many iterations as the budget pays for; None if not allowed."""
        solver = self._within_constraints(params)
        if not isinstance(solver, PopulationSolver):
            return solver
        start, step = solver.evaluations(self.problem)
        if start > self.budget and not self.is_budget_given:
            return None
        return solver.model_copy(update={"iterations": max((self.budget - start) // step, 0)})
