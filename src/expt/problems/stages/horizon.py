"""The model as arrays, for the population's price and the local search alike.

The edges are those of `expansion.edges`. A station's edge is a line with no impedance, whose ratings are its sizes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.compilation import Table
from expt.problems.expansion.edges import UNLIMITED, tabulate
from expt.problems.stages.model import Case

LAST_RESORT = 1e13  # the price of what a search must avoid: finite, so that differences of prices can be taken


class Ladders(NamedTuple):
    """What each edge can be, and what the way there costs."""

    r: Float[Table, "edges options"]
    x: Float[Table, "edges options"]
    most_current2: Float[Table, "edges options"]
    change_usd: Float[Table, "edges options+1 options"]  # from, to. The last row is from nothing
    first: Int[Table, " edges"]  # the row of what is there today
    count: Int[Table, " edges"]  # of its options
    largest: Int[Table, " edges"]  # the one option that may be overloaded, at a penalty
    discount: Float[Table, " stages"]
    loss_usd: Float[Table, " stages"]  # the present value of one per unit lost


class Horizon(NamedTuple):
    lines: int  # how many edges are lines
    ends: Int[Table, "edges 2"]
    usable: Bool[Table, " edges"]
    forced: Bool[Table, " edges"]
    gain: Float[Table, " arcs"]
    referral: Float[Table, " arcs"]
    edge_shunt: Complex[Table, " arcs"]
    has_loss: Bool[Table, " edges"]
    has_band: Bool[Table, " buses"]
    shunt: Complex[Table, " buses"]
    stub_g: Float[Table, " buses"]
    drawn: Complex[Table, "stages buses"]  # load less generation
    wanted: Bool[Table, "stages buses"]  # a line that leads to none of these is not in service
    barred: Bool[Table, "stages stations"]
    min_voltage: float
    max_voltage: float
    overload_penalty: Float[Table, " edges"]  # for one per unit of current
    voltage_penalty: float
    collapse_penalty: float


def lay_out(case: Case) -> tuple[Horizon, Ladders]:
    stage = case.stages[0]
    edges = tabulate(stage)
    lines, width = edges.lines, max(case.line_change_usd.shape[2], case.station_change_usd.shape[2])

    def widened(table: np.ndarray, value: float = 0.0) -> np.ndarray:
        return np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, width - table.shape[-1])], constant_values=value)

    def changes(usd: np.ndarray) -> np.ndarray:
        unused = np.full((len(usd), width + 1 - usd.shape[1], usd.shape[2]), np.inf)
        return widened(np.concatenate([usd[:, :-1], unused, usd[:, -1:]], axis=1), np.inf)

    source2 = edges.gain[2 * lines :: 2]
    capacity2 = np.minimum(edges.capacity_mva**2 / source2[:, None], UNLIMITED)
    most_current2 = np.vstack([widened(edges.most_current2[:lines]), widened(capacity2)])
    first = np.concatenate([stage.options.as_it_is, np.where(stage.exists, 0, -1)]) % (width + 1)
    change_usd = np.concatenate([changes(case.line_change_usd), changes(case.station_change_usd)])
    at_once = np.isfinite(change_usd[np.arange(len(first)), first])
    ladders = Ladders(
        r=widened(edges.r),
        x=widened(edges.x),
        most_current2=most_current2,
        change_usd=change_usd,
        first=first,
        count=np.append(edges.last_option[:lines] + 1, [len(each) for each in stage.stations]),
        largest=width - 1 - np.where(at_once, most_current2, -1)[:, ::-1].argmax(axis=1),
        discount=case.discount,
        loss_usd=case.discount * edges.cost_per_pu[0],
    )
    always = np.append(case.grid.shunt_pu != 0, False)
    always[edges.ends[:lines][stage.forced]] = always[stage.station_bus[stage.exists]] = True
    return Horizon(
        **{name: getattr(edges, name) for name in Horizon._fields if name in edges._fields and name != "barred"},
        drawn=np.array([np.append(each.load_pu - each.generation_pu, 0j) for each in case.loads]),
        wanted=np.array([always | np.append(each.missed, False) for each in case.stages]),
        barred=np.array([each.barred for each in case.stages]),
        overload_penalty=np.append(
            edges.penalties.per_a * edges.ampere[:lines], edges.penalties.per_mva * np.sqrt(source2)
        ),
        voltage_penalty=edges.penalties.per_pu,
        collapse_penalty=edges.penalties.collapse,
    ), ladders
