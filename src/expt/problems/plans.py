"""Checking a plan that a user wrote or stored."""

from dataclasses import replace
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from expt.errors import InputError, Message, listed
from expt.measures.ids import indices

__all__ = ["MANY_ACTIONS", "Written", "indices", "shaped"]

MANY_ACTIONS = 10  # a longer list starts with its sum


class Written(BaseModel):
    """The shape of a plan, or of a part of one, in JSON."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


Shape = TypeVar("Shape", bound=Written)


def _message(error: ErrorDetails) -> Message:
    what = "input should be an object, in braces" if error["type"] == "model_type" else error["msg"].lower()
    if error["type"] not in ("missing", "extra_forbidden"):
        what += f", not {error['input']!r:.40}"
    return Message(what, where=".".join(map(str, error["loc"])) or "the plan")


def shaped(shape: type[Shape], plan: object, subject: str) -> Shape:
    """The plan in this shape. If it does not have it, InputError names each place, under the name `subject`."""
    try:
        return shape.model_validate(plan)
    except ValidationError as error:
        errors = list(map(_message, error.errors()))
        hint = f"a plan for this cost has the keys {listed(shape.model_fields)}, so check network= and cost="
        errors[-1] = replace(errors[-1], hint=hint)
        raise InputError(subject, errors) from None
