"""A plan of generators by the user's ids: as JSON, as a table and in words."""

import numpy as np
import pandas as pd

from expt.errors import Message, refuse
from expt.measures.generators import Generators
from expt.networks.grid import Grid
from expt.problems.base import Plan
from expt.problems.generation.model import Model
from expt.problems.plans import Written, indices, shaped
from expt.settings import NonNegative, Text

ROUNDING = 1e-3  # relative: a plan typed from a printed one may be this far beyond a bound


class Power(Written):
    p_kw: NonNegative
    q_kvar: float = 0.0


class GenerationPlan(Written):
    generators: dict[Text, Power]


def _by_bus(plan: Generators) -> list[tuple[int, complex]]:
    return sorted(zip(plan.bus.tolist(), plan.power_kva.tolist(), strict=True), key=lambda unit: unit[0])


def describe(grid: Grid, plan: Generators) -> Plan:
    return {"generators": {grid.buses[bus]: {"p_kw": kva.real, "q_kvar": kva.imag} for bus, kva in _by_bus(plan)}}


def parse(grid: Grid, model: Model, candidates: np.ndarray, plan: object, subject: str) -> Generators:
    written = shaped(GenerationPlan, plan, subject).generators
    errors: list[Message] = []
    buses = indices(written, grid.buses, "bus", errors)
    for bus, (name, power) in zip(buses, written.items(), strict=True):
        if bus >= 0 and bus not in candidates:
            why = "it is a source, is unfed, or is not in cost.candidate_buses"
            errors.append(Message(f"bus {name} is not a candidate: {why}"))
        if power.p_kw > (model.max_kw or np.inf) * (1 + ROUNDING):
            errors.append(Message(f"bus {name} has {power.p_kw:g} kW", f"give at most {model.max_kw:g} (cost.max_kw)"))
        if abs(power.q_kvar) > power.p_kw * model.kvar_per_kw * (1 + ROUNDING):
            what = f"bus {name} has {power.q_kvar:g} kvar with {power.p_kw:g} kW"
            errors.append(Message(what, "lower it, or cost.min_power_factor"))
    refuse(subject, errors)
    powers = [complex(power.p_kw, power.q_kvar) for power in written.values()]
    return Generators(np.array(buses, int), np.array(powers, complex))


def table(grid: Grid, plan: Generators) -> pd.DataFrame:
    order = np.argsort(plan.bus)
    bus = plan.bus[order]
    kva = plan.power_kva[order]
    return pd.DataFrame(
        {
            "bus": [grid.buses[each] for each in bus],
            "p_kw": kva.real,
            "q_kvar": kva.imag,
            "power_factor": np.cos(np.angle(kva)),
        }
    )


def actions(grid: Grid, plan: Generators) -> list[str]:
    found = []
    for bus, kva in _by_bus(plan):
        text = f"Connect {kva.real:,.0f} kW at {grid.bus_label(bus)}"
        if kva.imag:
            text += f", {'supplying' if kva.imag > 0 else 'drawing'} {abs(kva.imag):,.0f} kvar"
        found.append(text)
    return found
