"""The rows of a pandapower network, and its lines and transformers as pi sections."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from expt.networks.reading import Reading


class Element:
    """A row of one of its tables. What is wrong with a value is added to the reading's faults."""

    def __init__(self, kind: str, index: object, values: dict[str, Any], reading: Reading) -> None:
        self.kind, self.index, self.values, self.reading = kind, str(index), values, reading
        self.in_service = values.get("in_service") not in (False, 0)

    def fault(self, text: str) -> None:
        self.reading.faults.append(f"{self.kind} {self.index}: {text}")

    def number(self, key: str, blank: float | None = None, least: float = -1e12) -> float:
        value = self.values.get(key)
        if blank is not None and (value is None or value != value):
            return blank
        if isinstance(value, int | float) and least <= value < 1e12:
            return float(value)
        self.fault(
            f"{key} is {value!r:.30}; give a number" + (" above 0" if least > 0 else " of 0 or more" * (least == 0))
        )
        return 1.0

    def positive(self, key: str, blank: float | None = None) -> float:
        return self.number(key, blank, 1e-12)

    def refers(self, key: str) -> str:
        return re.sub(r"\.0$", "", str(self.values.get(key)))


class Branch(NamedTuple):
    id: str
    ends: tuple[str, str]
    impedance_pu: complex
    shunt_pu: complex = 0j  # at each end
    ratio: float = 1.0
    length_km: float = math.nan
    max_current_a: float = math.inf


def line_branch(line: Element, kv: dict[str, float], hertz: float) -> Branch:
    ends, km, parallel = (
        (line.refers("from_bus"), line.refers("to_bus")),
        line.number("length_km", least=0),
        line.positive("parallel", 1),
    )
    base_ohm = kv.get(ends[0], 1) ** 2
    if not math.isclose(kv.get(ends[0], 1), kv.get(ends[1], 1)) and set(ends) <= set(kv):
        line.fault("it joins buses of different voltage; correct vn_kv, or make it a transformer")
    impedance = complex(line.number("r_ohm_per_km", least=0), line.number("x_ohm_per_km")) * km / parallel
    admittance = (
        complex(1e-6 * line.number("g_us_per_km", 0), 2e-9 * math.pi * hertz * line.number("c_nf_per_km", 0))
        * km
        * parallel
    )
    rating_a = 1000 * line.number("max_i_ka", math.inf, 0) * line.positive("df", 1) * parallel
    return Branch(line.index, ends, impedance / base_ohm, admittance * base_ohm / 2, 1.0, km, rating_a or math.inf)


def transformer_branch(trafo: Element, kv: dict[str, float]) -> Branch:
    """pandapower's default T model, as its equal pi."""
    ends, values = (trafo.refers("hv_bus"), trafo.refers("lv_bus")), trafo.values
    turns = {
        side: trafo.positive(f"vn_{side}_kv") / kv.get(bus, 1) for side, bus in zip(("hv", "lv"), ends, strict=True)
    }
    for tap in ("tap", "tap2"):
        steps = trafo.number(f"{tap}_pos", math.nan) - trafo.number(f"{tap}_neutral", math.nan)
        kind = "Ideal" if values.get(f"{tap}_phase_shifter") else values.get(f"{tap}_changer_type", "Ratio")
        if kind in ("Ratio", "Symmetrical") and abs(steps) > 0 and values.get(f"{tap}_side") in ("hv", "lv"):
            step = (
                trafo.number(f"{tap}_step_percent", 0)
                / 100
                * np.exp(1j * np.radians(trafo.number(f"{tap}_step_degree", 0)))
            )
            turns[values[f"{tap}_side"]] *= abs(1 + steps * step) or 1e-9
    leakage = {trafo.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance")}
    if values.get("tap_dependency_table") or values.get("tap_dependent_impedance") or leakage != {0.5}:
        trafo.fault("a table of taps, or an uneven split of the impedance, is not modelled; give plain values")
    mva, whole, resistive = (
        trafo.positive("sn_mva"),
        trafo.number("vk_percent", least=0),
        trafo.number("vkr_percent", least=0),
    )
    if resistive > whole:
        trafo.fault("vkr_percent is above vk_percent; correct one")
    iron, parallel = trafo.number("pfe_kw", 0) / 1000, trafo.positive("parallel", 1)
    z = complex(resistive, math.sqrt(max(whole**2 - resistive**2, 0))) / 100 / mva * turns["lv"] ** 2 / parallel
    y = (
        complex(iron, -math.sqrt(max((trafo.number("i0_percent", 0) / 100 * mva) ** 2 - iron**2, 0)))
        / turns["lv"] ** 2
        * parallel
    )
    rating_a = 1000 * mva * parallel * trafo.positive("df", 1) / (math.sqrt(3) * trafo.positive("vn_lv_kv"))
    return Branch(
        f"trafo {trafo.index}",
        ends,
        z + z * z * y / 4,
        y / (2 + z * y / 2),
        turns["hv"] / turns["lv"],
        math.nan,
        rating_a,
    )
