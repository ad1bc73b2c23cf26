"""Checking a composed config for type, range, spelling and sense, all at once."""

import typing
from dataclasses import replace
from typing import Any, TypeVar

from omegaconf import OmegaConf
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from expt.config.catalogue import GROUPS, options
from expt.config.composition import SUBJECT, Composed
from expt.config.schema import Config, Keys
from expt.config.upgrade import locate, upgraded
from expt.errors import Advice, InputError, advice, listed, nearest, respelt
from expt.formats.sources import Source
from expt.problems.interface import Cost
from expt.shipped import CONF
from expt.solvers.interface import PapersMethod, Solver

Model = TypeVar("Model", bound=BaseModel)

LARGEST_FIGURE = 1e100
_CURES = {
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


def _keys_at(model: Any, place: tuple[int | str, ...]) -> list[str]:
    """The keys of the model that lies at `place` inside `model`."""
    if isinstance(model, type) and issubclass(model, BaseModel):
        steps = [step for step in place if step in model.model_fields]
        if not steps:
            return list(model.model_fields)
        return _keys_at(model.model_fields[str(steps[0])].annotation, place[place.index(steps[0]) + 1 :])
    return [key for inner in typing.get_args(model) for key in _keys_at(inner, place)]


def _sentence(model: type[BaseModel], group: str, error: ErrorDetails) -> str:
    *place, last = (group, *error["loc"]) if group else error["loc"]
    prefix = "".join(f"{step}." for step in place)
    key, value = f"{prefix}{last}", error["input"]
    if error["type"] == "extra_forbidden":
        known = _keys_at(model, error["loc"][:-1]) + ([] if place else list(GROUPS))
        if key == "network.path":
            return advice(f"{key} is not a key of this network; add network=file", "network=file")
        if near := nearest(str(last), known):
            return respelt(f"{key} is not a key; did you mean {prefix}{near}?", key, f"{prefix}{near}")
        return f"{key} is not a key here; give one of {listed(known, 30)}"
    if error["type"] == "missing":
        return f"{key} is missing; give it a value"
    cure = _CURES.get(error["type"], error["msg"].lower().replace("{", "{{")).format(**error.get("ctx", {}))
    if isinstance(value, dict) and error["type"] == "value_error":
        return f"{key}: {cure}"
    shown = "not set" if value is None else f'"{value}"' if isinstance(value, str) else str(value).lower()
    cause = getattr(error.get("ctx", {}).get("error"), "args", [""])[0]
    text = f"{key} is {shown}; {cure}"
    return respelt(text, *cause.respelling) if isinstance(cause, Advice) and cause.respelling else text


def validated(model: type[Model], values: object, group: str, faults: list[str]) -> Model | None:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults += [_sentence(model, group, each) for each in error.errors()]
        return None


def _option(group: str, base: Any, composed: Composed, faults: list[str]) -> Any:
    values = composed.values.get(group)
    if not isinstance(values, dict) or "_target_" not in values:
        faults.append(f"{group} has no _target_; choose one with {group}=, from {listed(options(group))}")
        return None
    values = dict(values)
    target = str(values.pop("_target_"))
    try:
        model = locate(target)
    except (ImportError, AttributeError, ValueError) as error:
        cure = "put its Python file in the current folder, or in the one given to --config-dir"
        faults.append(f'{group}._target_ is "{target}", which cannot be imported ({error}); {cure}')
        return None
    if not (isinstance(model, type) and issubclass(model, base)):
        faults.append(f'{group}._target_ is "{target}"; give a subclass of {base.__name__} (docs/extending.md)')
        return None
    if "name" in base.model_fields:
        values.setdefault("name", composed.choices[group])
    return validated(model, values, group, faults)


def class_of(group: str, name: str) -> Any:
    """The class behind a built-in option."""
    config = OmegaConf.load(CONF / group / f"{name}.yaml")
    if found := OmegaConf.select(config, "_target_") or OmegaConf.select(config, f"{group}._target_"):
        return locate(str(found))
    return class_of(group, OmegaConf.select(config, "defaults.0"))


def built_in(group: str) -> dict[str, Any]:
    return {name: class_of(group, name) for name in options(group)}


def _too_large(value: object, key: str) -> list[str]:
    """The figures under a key whose products could overflow. A limit is multiplied by nothing."""
    if isinstance(value, dict | list):
        inner = value.items() if isinstance(value, dict) else enumerate(value)
        return [fault for name, each in inner for fault in _too_large(each, f"{key}.{name}")]
    is_limit = key.rpartition(".")[2].startswith(("max_", "budget"))
    if isinstance(value, int | float) and abs(value) > LARGEST_FIGURE and not is_limit:
        return [f"{key} is {value!s:.30}, so large that the total could overflow; give {LARGEST_FIGURE:g} or less"]
    return []


def _unsuited_to_published(cost: Cost, solver: PapersMethod) -> list[str]:
    if issubclass(cost.problem, solver.published_takes):
        return []
    costs = listed(
        name for name, model in built_in("cost").items() if issubclass(model.problem, solver.published_takes)
    )
    text = (
        f"solver={solver.name} as {solver.citation} publish it suits only their problem, and not cost={cost.name}; "
        f"drop solver.published, or use one of {costs}"
    )
    return [respelt(text, "solver.published", "")]


def _mismatches(keys: Keys | None, cost: Cost | None, solver: Solver | None) -> list[str]:
    faults: list[str] = []
    if keys and cost and keys.scenario is not None and not cost.takes_scenario:
        costs = listed(name for name, model in built_in("cost").items() if model.takes_scenario)
        text = f"scenario is {keys.scenario}, but cost={cost.name} takes none; drop it, or use one of {costs}"
        faults.append(respelt(text, "scenario", ""))
    if cost and solver and not solver.works_with(type(cost)):
        solvers = listed(name for name, model in built_in("solver").items() if model.works_with(type(cost)))
        costs = listed(name for name, model in built_in("cost").items() if solver.works_with(model))
        why = "" if cost.chooses else ", which chooses nothing and is the default for an electrical network in a file"
        faults.append(
            f"solver={solver.name} does not work with cost={cost.name}{why}; "
            f"for this cost use one of {solvers}, and for this solver one of {costs}"
        )
    elif cost and isinstance(solver, PapersMethod) and solver.published:
        faults += _unsuited_to_published(cost, solver)
    if cost:
        faults += _too_large(cost.model_dump(), "cost")
    if keys and cost and keys.tune.trials and not cost.chooses:
        text = f"cost={cost.name} has nothing to search, and so nothing to tune; drop tune.trials"
        faults.append(respelt(text, "tune.trials", ""))
    return faults


def check(composed: Composed) -> Config:
    # A group of the user's own has done its work, through the keys that refer to it.
    given = {key: value for key, value in composed.values.items() if key not in composed.own_groups}
    composed = replace(composed, values=upgraded(given))
    faults = list(composed.faults)
    rest = {key: value for key, value in composed.values.items() if key not in ("network", "cost", "solver")}
    keys = validated(Keys, rest, "", faults)
    network = _option("network", Source, composed, faults)
    cost = _option("cost", Cost, composed, faults)
    solver = _option("solver", Solver, composed, faults)
    faults += [] if composed.faults else _mismatches(keys, cost, solver)
    if faults or keys is None:
        raise InputError(SUBJECT, faults)
    # The checked values hold paths in full, so that a stored config can be run from anywhere.
    values = composed.values | {
        group: composed.values[group] | checked.model_dump(exclude_unset=True)
        for group, checked in [("network", network), ("solver", solver)]
    }
    texts = {key: value for key, value in cost if key in values["cost"] and isinstance(value, str)}
    values["cost"] = values["cost"] | texts
    return Config(keys, network, cost, solver, values, composed.overrides, composed.hydra, composed.choices)
