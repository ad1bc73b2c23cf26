"""pandapower's tap controllers, whether they are live objects or the plain data of a file."""

import json
from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from expt.formats.records import Records, as_text

Unit = tuple[str, str]  # the table of a transformer, and its index there


class Control(NamedTuple):
    side: str  # whose bus it holds
    set_point_pu: float
    deadband_pu: float  # to each side; nan for a controller with no steps


def _plain(value: Any) -> Any:
    """The value without the wrapping in which pandapower stores objects and NumPy's values."""
    if isinstance(value, str):
        with suppress(ValueError, RecursionError):
            return _plain(json.loads(value))
    if isinstance(value, dict) and "_object" in value:
        return _plain(value["_object"])
    return value


def controlled(controller: Any) -> dict[Unit, Control]:
    """What it does to each transformer. Nothing, unless it holds a side below the highest at a fixed voltage."""
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        own = {key: _plain(value) for key, value in getattr(controller, "__dict__", _plain(controller)).items()}
        indices = np.ravel(own["tid"] if "tid" in own else own["element_index"])
        table = own.get("element") or own.get("trafotable") or "trafo"
        is_stepped = "vm_lower_pu" in own
        sides = np.broadcast_to(own["side"], len(indices))
        lows = np.broadcast_to(own["vm_lower_pu" if is_stepped else "vm_set_pu"], len(indices)).tolist()
        highs = np.broadcast_to(own["vm_upper_pu" if is_stepped else "vm_set_pu"], len(indices)).tolist()
        if table not in ("trafo", "trafo3w") or "hv" in sides:
            return {}
        found = {}
        for index, side, low, high in zip(indices, sides, map(float, lows), map(float, highs), strict=True):
            deadband_pu = abs(high - low) / 2 if is_stepped else np.nan
            found[table, as_text(index)] = Control(str(side), (low + high) / 2, deadband_pu)
        return found
    return {}


def controls(controllers: Records) -> dict[Unit, Control]:
    each = list(map(controlled, controllers.cells("object" if "object" in controllers else "controller")))
    unread = np.array([not own for own in each], bool)
    controllers.warn(unread, "only tap controllers of a low side are followed; what this one sets is taken as stored")
    return {unit: control for own in each for unit, control in own.items()}


def with_band(controller: Any, band_pu: tuple[float, float]) -> Any:
    """A copy of it that has this dead band."""
    band = {"vm_lower_pu": float(band_pu[0]), "vm_upper_pu": float(band_pu[1])}
    if hasattr(controller, "__dict__"):
        copy = deepcopy(controller)
        vars(copy).update(band)
        return copy
    if isinstance(controller, str):
        return json.dumps(with_band(json.loads(controller), band_pu))
    if "_object" in controller:
        return controller | {"_object": with_band(controller["_object"], band_pu)}
    return controller | band
