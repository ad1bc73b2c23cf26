"""Checking a plan that a user wrote or stored."""

from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from expt.errors import InputError, listed
from expt.measures.ids import indices

__all__ = ["MANY_ACTIONS", "Written", "indices", "shaped"]

MANY_ACTIONS = 10  # a longer list starts with its sum


class Written(BaseModel):
    """The shape of a plan, or of a part of one, in JSON."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


Shape = TypeVar("Shape", bound=Written)


def shaped(shape: type[Shape], plan: object, subject: str) -> Shape:
    try:
        return shape.model_validate(plan)
    except ValidationError as error:
        errors = [
            f"{'.'.join(map(str, message['loc'])) or 'the plan'}: {message['msg'].lower()}"
            + ("" if message["type"] in ("missing", "extra_forbidden") else f", not {message['input']!r:.40}")
            for message in error.errors()
        ]
        keys = listed(shape.model_fields)
        errors[-1] += f" (a plan for this cost has the keys {keys}; check network= and cost=)"
        raise InputError(subject, errors) from None
