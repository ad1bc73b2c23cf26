"""Checking a composed config for type, range, spelling and sense, all at once."""

import typing
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from omegaconf import OmegaConf
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from expt.config.catalogue import GROUPS, options
from expt.config.composition import SUBJECT, Composed
from expt.config.schema import Config, Keys
from expt.config.upgrade import locate, upgraded
from expt.errors import InputError, Message, Respelling, listed, nearest
from expt.formats.sources import File, Source
from expt.networks.reading import Reading
from expt.problems.base import Cost
from expt.shipped import CONF
from expt.solvers.interface import PapersMethod, Solver
from expt.solvers.population import PopulationSolver

Model = TypeVar("Model", bound=BaseModel)

LARGEST_FIGURE = 1e100
_HINTS = {
    "int_type": "give a whole number",
    "float_type": "give a number",
    "finite_number": "give a finite number",
    "bool_type": "give true or false",
    "string_type": "give text",
    "list_type": "give a list in brackets, such as [1,2]",
    "literal_error": "give {expected}",
    "greater_than": "give a number above {gt:g}",
    "greater_than_equal": "give {ge:g} or more",
    "less_than": "give a number below {lt:g}",
    "less_than_equal": "give {le:g} or less",
    "too_short": "give at least {min_length}",
    "value_error": "{error}",
}
COSTS_WITH_OUTAGES = "drop it, or use cost=check, reinforcement, investment or reconfiguration, which study outages"


def _keys_at(model: Any, place: tuple[int | str, ...]) -> list[str]:
    """The keys of the model that lies at `place` inside `model`."""
    if isinstance(model, type) and issubclass(model, BaseModel):
        steps = [step for step in place if step in model.model_fields]
        if not steps:
            return list(model.model_fields)
        return _keys_at(model.model_fields[str(steps[0])].annotation, place[place.index(steps[0]) + 1 :])
    return [key for inner in typing.get_args(model) for key in _keys_at(inner, place)]


def _unknown_key(model: type[BaseModel], error: ErrorDetails, prefix: str, name: str) -> Message:
    key = prefix + name
    if key == "network.path":
        return Message(f"{key} is not a key of this network", "add network=file", key=key, overrides=("network=file",))
    if key == "cost.outages":
        return Message(f"{key} is not a key of this cost", COSTS_WITH_OUTAGES, key=key)
    if key == "control":
        return Message("control goes with --compare", "drop it, and afterwards use expt --compare FOLDER control=NAME")
    known = _keys_at(model, error["loc"][:-1])
    if not prefix:
        known = list(dict.fromkeys([*known, *GROUPS]))
    if near := nearest(name, known) or nearest(name.lower(), known):
        right = prefix + near
        return Message(f"{key} is not a key", f"did you mean {right}?", key=key, respelling=Respelling(key, right))
    return Message(f"{key} is not a key here", f"give one of {listed(known, 30)}", key=key)


def _shown(value: object) -> str:
    if value is None:
        return "not set"
    return f'"{value}"' if isinstance(value, str) else str(value).lower()


def _message(model: type[BaseModel], group: str, error: ErrorDetails) -> Message:
    """One of pydantic's errors, in the user's terms."""
    *place, name = (group, *error["loc"]) if group else error["loc"]
    prefix = "".join(f"{step}." for step in place)
    key = f"{prefix}{name}"
    if error["type"] == "extra_forbidden":
        return _unknown_key(model, error, prefix, str(name))
    if error["type"] == "missing":
        return Message(f"{key} is missing", "give it a value", key=key)
    context = error.get("ctx", {})
    hint = _HINTS.get(error["type"], error["msg"].lower().replace("{", "{{")).format(**context)
    if isinstance(error["input"], dict) and error["type"] == "value_error":  # of several keys together
        return Message(hint, where=key)
    cause = getattr(context.get("error"), "args", [""])[0]
    found = Message(f"{key} is {_shown(error['input'])}", hint, key=key)
    if isinstance(cause, Message):
        return replace(found, overrides=cause.overrides, respelling=cause.respelling)
    return found


def validated(model: type[Model], values: object, group: str, errors: list[Message]) -> Model | None:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        errors += [_message(model, group, each) for each in error.errors()]
        return None


def _option(group: str, base: Any, composed: Composed, errors: list[Message]) -> Any:
    values = composed.values.get(group)
    if not isinstance(values, dict) or "_target_" not in values:
        errors.append(Message(f"{group} has no _target_", f"choose one with {group}=, from {listed(options(group))}"))
        return None
    values = dict(values)
    target = str(values.pop("_target_"))
    try:
        model = locate(target)
    except (ImportError, AttributeError, ValueError) as error:
        hint = "put its Python file in the current folder, or in the one given to --config-dir"
        errors.append(Message(f'{group}._target_ is "{target}", which cannot be imported ({error})', hint))
        return None
    if not (isinstance(model, type) and issubclass(model, base)):
        errors.append(
            Message(f'{group}._target_ is "{target}"', f"give a subclass of {base.__name__} (docs/extending.md)")
        )
        return None
    if "name" in base.model_fields:
        values.setdefault("name", composed.choices[group])
    return validated(model, values, group, errors)


def class_of(group: str, name: str) -> Any:
    """The class behind a built-in option."""
    config = OmegaConf.load(CONF / group / f"{name}.yaml")
    if found := OmegaConf.select(config, "_target_") or OmegaConf.select(config, f"{group}._target_"):
        return locate(str(found))
    return class_of(group, OmegaConf.select(config, "defaults.0"))


def built_in(group: str) -> dict[str, Any]:
    return {name: class_of(group, name) for name in options(group)}


def _too_large(value: object, key: str) -> list[Message]:
    """The figures under a key whose products could overflow. A limit is multiplied by nothing."""
    if isinstance(value, dict | list):
        inner = value.items() if isinstance(value, dict) else enumerate(value)
        return [error for name, each in inner for error in _too_large(each, f"{key}.{name}")]
    is_limit = key.rpartition(".")[2].startswith(("max_", "budget"))
    if isinstance(value, int | float) and abs(value) > LARGEST_FIGURE and not is_limit:
        what = f"{key} is {value!s:.30}, so large that the total could overflow"
        return [Message(what, f"give {LARGEST_FIGURE:g} or less", key=key)]
    return []


def _costs_that(suits: Callable[[type[Cost]], bool]) -> str:
    return listed(name for name, model in built_in("cost").items() if suits(model))


def _unsuited_to_published(cost: Cost, solver: PapersMethod) -> Message:
    costs = _costs_that(lambda model: issubclass(model.problem, solver.published_takes))
    return Message(
        f"solver={solver.name} as {solver.citation} publish it suits only their problem, and not cost={cost.name}",
        f"drop solver.published, or use one of {costs}",
        respelling=Respelling("solver.published", ""),
    )


def _unsuited_solver(cost: Cost, solver: Solver) -> Message:
    what = f"solver={solver.name} does not work with cost={cost.name}"
    if not cost.chooses:
        what += ", which chooses nothing and is the default for an electrical network in a file"
    solvers = listed(name for name, model in built_in("solver").items() if model.works_with(type(cost)))
    costs = _costs_that(solver.works_with)
    return Message(what, f"for this cost use one of {solvers}, and for this solver one of {costs}")


def _needless_scenario(cost: Cost, scenario: int) -> Message:
    return Message(
        f"scenario is {scenario}, but cost={cost.name} takes none",
        f"drop it, or use one of {_costs_that(lambda model: model.takes_scenario)}",
        respelling=Respelling("scenario", ""),
    )


def _length_errors(keys: Keys, solver: Solver) -> list[Message]:
    """The errors in how long the solver is to run."""
    if keys.budget and not solver.keeps_budget:
        solvers = listed(name for name, model in built_in("solver").items() if model.keeps_budget)
        what = f"budget is {keys.budget}, but solver={solver.name} does not price whole plans one by one"
        if not solver.searches:
            return [Message(what, "drop it", key="budget", respelling=Respelling("budget", ""))]
        return [Message(what, f"limit it with time_limit_s instead, or use one of {solvers}", key="budget")]
    if isinstance(solver, PopulationSolver) and not keys.budget and "iterations" not in solver.model_fields_set:
        return [Message("solver.iterations is missing", "give it a value, or give a budget", key="solver.iterations")]
    return []


def _mismatches(keys: Keys | None, cost: Cost, solver: Solver | None) -> list[Message]:
    """The errors of keys that are each right, but do not suit the cost."""
    errors = []
    if keys and keys.scenario is not None and not cost.takes_scenario:
        errors.append(_needless_scenario(cost, keys.scenario))
    if solver and not solver.works_with(type(cost)):
        errors.append(_unsuited_solver(cost, solver))
    elif isinstance(solver, PapersMethod) and solver.published and not issubclass(cost.problem, solver.published_takes):
        errors.append(_unsuited_to_published(cost, solver))
    makes_several = cost.searched_problem() is not cost.problem
    if keys and keys.tune.trials and makes_several:
        what = f"tuning counts the plans of one search, and cost={cost.name} makes several"
        hint = f"tune on cost={cost.searched_problem().name}, and use its tuned.yaml here"
        errors.append(Message(what, hint, respelling=Respelling("tune.trials", "")))
    if keys and keys.budget and makes_several:
        what = f"budget counts the plans of one search, and cost={cost.name} makes several"
        errors.append(Message(what, "limit it with time_limit_s", key="budget", respelling=Respelling("budget", "")))
    if keys and keys.tune.trials and not cost.chooses:
        what = f"cost={cost.name} has nothing to search, and so nothing to tune"
        errors.append(Message(what, "drop tune.trials", respelling=Respelling("tune.trials", "")))
    if not cost.chooses:  # then it is most likely a default, and the user meant another
        errors = [replace(error, key="cost") for error in errors]
    return errors + _too_large(cost.model_dump(), "cost")


def _errors_of_tables(network: Any, errors: list[Message], cost: Cost, keys: Keys) -> list[Message]:
    """Those of a mapping beside which some key is wrong, so that one round mends the whole YAML."""
    if not (isinstance(network, dict) and network.get("tables")):
        return []
    sound = {key: value for key, value in network.items() if all(each.key != f"network.{key}" for each in errors)}
    file = validated(File, {key: value for key, value in sound.items() if key != "_target_"}, "network", [])
    try:
        if file:
            cost.build(file, Reading(file.subject, file), keys.scenario, keys.encoding)
    except InputError as error:
        return [each for each in error.errors if not each.overrides]  # which may stand for the wrong key
    return []


def check(composed: Composed) -> Config:
    # A group of the user's own has done its work, through the keys that refer to it.
    given = {key: value for key, value in composed.values.items() if key not in composed.own_groups}
    composed = replace(composed, values=upgraded(given))
    errors = list(composed.errors)
    rest = {key: value for key, value in composed.values.items() if key not in ("network", "cost", "solver")}
    keys = validated(Keys, rest, "", errors)
    network = _option("network", Source, composed, errors)
    cost = _option("cost", Cost, composed, errors)
    solver = _option("solver", Solver, composed, errors)
    if cost and not composed.errors:
        errors += _mismatches(keys, cost, solver)
    if keys and solver:
        errors += _length_errors(keys, solver)
    if keys and cost and network is None:
        errors += _errors_of_tables(composed.values.get("network"), errors, cost, keys)
    if errors or keys is None:
        raise InputError(SUBJECT, errors)
    # The checked values hold paths in full, so that a stored config can be run from anywhere.
    values = composed.values | {
        group: composed.values[group] | checked.model_dump(exclude_unset=True)
        for group, checked in [("network", network), ("solver", solver)]
    }
    texts = {key: value for key, value in cost if key in values["cost"] and isinstance(value, str)}
    values["cost"] = values["cost"] | texts
    return Config(keys, network, cost, solver, values, composed.overrides, composed.hydra, composed.choices)
