"""The element tables as the reader of another tool's file gathers them, and the parts that several tools share."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from expt.formats.records import TRUTHS, Records
from expt.formats.tables.reliability_vocabulary import DEVICE_WORDS, KIND_WORDS
from expt.formats.tables.spelling import squeeze
from expt.networks.coordinates import Frame, Globe, locate, to_km
from expt.networks.devices import CABLE, OVERHEAD, PROTECTIVE, SWITCH, UNSTATED
from expt.networks.elements import Elements
from expt.networks.injections import STEADY
from expt.networks.reading import Reading

Places = Float[np.ndarray, "buses 2"]
LOW_VOLTAGE_SOLAR = "lv_RES"  # SimBench's type for all the solar plants of a low-voltage grid, as one generator


def _guessed(xy: Places, elements: Elements) -> tuple[Places, Frame | None]:
    """Coordinates of no stated system are degrees if that agrees with the lines' lengths."""
    placed = xy[~np.isnan(xy[:, 0])]
    lines = elements["lines"]
    if not len(placed) or (np.abs(placed) > [180, 90]).any():
        return xy, None
    globe = Globe.around(placed)
    at = dict(zip(elements["buses"]["id"], globe.to_km(xy) @ [1, 1j], strict=True))
    spans = zip(lines["from_bus"], lines["to_bus"], lines["length_km"], strict=True)
    shares = [abs(at.get(first, np.nan) - at.get(second, np.nan)) / km for first, second, km in spans if km > 0]
    agrees = np.isfinite(shares).any() and 0.4 < np.nanmedian(shares) < 1.2
    return (globe.to_km(xy), globe) if agrees else (xy, None)


class Gathered(defaultdict[str, list[pd.DataFrame]]):
    """The parts of each table, by its name."""

    def __init__(self) -> None:
        super().__init__(list)

    def elements(
        self,
        reading: Reading,
        xy: Places | None = None,
        crs: str | None = None,
        routes: Mapping[str, np.ndarray] | None = None,
    ) -> Elements:
        """Raises the reading's errors, if it has any. `routes` are the vertices of lines, in the system of `xy`."""
        reading.raise_errors()
        rows = {name: [row for part in parts for row in part.to_dict("records")] for name, parts in self.items()}
        found = Elements.of(rows)
        if xy is None:
            return found
        xy = np.where(np.isfinite(xy).all(axis=1, keepdims=True), xy, np.nan)
        crs = reading.options.crs or crs
        xy_km, frame = locate(xy, crs) if crs else _guessed(xy, found)
        bent = {line: route for line, route in (routes or {}).items() if len(route) > 2 and np.isfinite(route).all()}
        routes_km = {line: to_km(route, frame, crs) for line, route in bent.items()} if frame else {}
        buses = found["buses"].assign(x_km=xy_km[:, 0], y_km=xy_km[:, 1])
        return Elements(found.tables | {"buses": buses}, frame, routes_km=routes_km)


def high_side_first(units: pd.DataFrame) -> pd.DataFrame:
    """The transformers with their high-voltage winding first, for tools in which the first may be either."""
    turned = units.rename(columns={"hv_bus": "lv_bus", "lv_bus": "hv_bus", "hv_kv": "lv_kv", "lv_kv": "hv_kv"})
    turned["shift_degree"] *= -1
    turned["tap_side"] = [{"hv": "lv", "lv": "hv"}.get(side, "") for side in units["tap_side"]]
    return units.where(units["hv_kv"] >= units["lv_kv"], turned[units.columns], axis=0)


def clash_prefix(own: Records, prefix: str, *others: Records) -> str:
    """Branches of every kind share one set of ids, so those that would clash take the name of their kind."""
    return prefix if any(set(own.ids) & set(each.ids) for each in others) else ""


def _generator_kind(text: str) -> str:
    if text == STEADY:
        return STEADY
    words = {"wind": "wind", "pv": "pv", "solar": "pv"}
    return next((kind for word, kind in words.items() if word in text), "other")


def generator_kinds(types: np.ndarray) -> list[str]:
    """The kind of each generator, from the words of its type."""
    return [_generator_kind(each.lower()) for each in types]


def profile_names(elements: Records) -> dict[str, np.ndarray]:
    """The profiles that another tool's loads or generators name."""
    return {name: elements.text(name) for name in ("profile", "q_profile")}


def curtailment_terms(generators: Records) -> dict[str, np.ndarray]:
    """The columns that a planner may add to another tool's generators."""
    words = {"": np.nan, "yes": 1.0, "no": 0.0} | TRUTHS
    curtailable = generators.choice("curtailable", words).astype(float)
    curtailable[np.isnan(curtailable) & (generators.text("type") == LOW_VOLTAGE_SOLAR)] = 1
    return {"cap_kw": 1000 * generators.number("cap_mw", np.inf, 0), "curtailable": curtailable}


def route_terms(lines: Records) -> dict[str, np.ndarray]:
    """The columns that a planner may add to another tool's lines."""
    return {"allowed": lines.flag("allowed", True), "trench_per_km": lines.number("trench_per_km", np.nan, 0)}


def failure_terms(branches: Records) -> dict[str, np.ndarray]:
    """The columns that a planner may add to another tool's lines and transformers, for cost=reliability."""
    return {name: branches.number(name, np.nan, 0) for name in ("failures_per_year", "repair_hours")}


def constructions(kinds: np.ndarray) -> list[str]:
    """Overhead or cable, from another tool's words for the kinds of its lines."""
    meanings = [KIND_WORDS.get(kind.lower()) for kind in kinds]
    return [each if each in (OVERHEAD, CABLE) else UNSTATED for each in meanings]


def switch_devices(switches: Records) -> list[str]:
    """What each switch is, by its type: CB is a breaker. One of an unknown type can at least be opened."""
    meanings = [DEVICE_WORDS.get(squeeze(kind)) for kind in switches.text("type")]
    return [each if each in PROTECTIVE else SWITCH for each in meanings]


def case_factors(cases: Records) -> pd.DataFrame:
    """SimBench's study cases, which its pandapower files hold too."""
    names = {"load_p": "pload", "load_q": "qload", "wind": "Wind_p", "pv": "PV_p", "other": "RES_p"}
    factors = {own: cases.number(theirs) for own, theirs in names.items()}
    return cases.rows("", source_pu=cases.positive("Slack_vm", np.nan), **factors)
