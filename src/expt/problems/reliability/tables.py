"""The tables of a reliability study, and its sentences."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from expt.compilation import jitted
from expt.errors import counted
from expt.measures.sectionalising import Chosen, SwitchSites
from expt.networks.devices import END_NAMES
from expt.networks.grid import Grid
from expt.operation.reliability.indices import Indices, Interruptions
from expt.operation.reliability.sections import sections_of
from expt.operation.reliability.study import Study
from expt.problems.reliability.fast import in_population
from expt.problems.reliability.model import Model

PLANS_AT_ONCE = 64  # one size, so one compilation
_in_population = jitted(in_population)


def _places(grid: Grid, buses: np.ndarray) -> dict[str, np.ndarray]:
    return grid.frame.to_user(grid.xy_km[buses]) if grid.frame and grid.xy_km is not None else {}


def index_table(before: Indices, after: Indices, has_plan: bool) -> pd.DataFrame:
    rows = {"before": before, "after": after} if has_plan else {"as it stands": before}
    return pd.DataFrame([{"when": when} | found._asdict() for when, found in rows.items()])


def load_point_table(study: Study, before: Interruptions, after: Interruptions) -> pd.DataFrame:
    grid = study.grid
    buses = np.flatnonzero(study.served.is_served)
    number = after.number[buses]
    hours = after.hours[buses]
    average_kw = study.served.average_kw[buses]
    columns = {
        "bus": np.array(grid.buses, object)[buses],
        "name": np.array(grid.names, object)[buses],
        "customers": np.rint(study.served.customers[buses]).astype(int),
        "average_kw": average_kw,
        "saifi": number,
        "saidi_h": hours,
        "caidi_h": np.divide(hours, number, np.zeros(len(buses)), where=number > 0),
        "ens_kwh": average_kw * hours,
    }
    if after is not before:
        columns |= {"saidi_before_h": before.hours[buses], "ens_before_kwh": average_kw * before.hours[buses]}
    return pd.DataFrame(columns | _places(grid, buses))


def branch_table(study: Study) -> pd.DataFrame:
    """The figures and the devices that the study rests on, whether the file gave them or not."""
    grid = study.grid
    lines = grid.lines
    first, second = np.array(grid.buses, object)[lines.ends].T
    columns = {"line": lines.ids, "name": lines.names, "from_bus": first, "to_bus": second}
    table = pd.DataFrame(columns).assign(
        failures_per_year=study.rates.failures_per_year,
        repair_hours=study.rates.repair_hours,
        from_device=study.devices[:, 0],
        to_device=study.devices[:, 1],
    )
    return table[lines.closed & ~grid.is_source_impedance].reset_index(drop=True)


def _savings(study: Study, sites: SwitchSites, chosen: Chosen, load: np.ndarray) -> Float[np.ndarray, " switches"]:
    """How much more load times hours there would be without each switch, if all the others stayed."""
    count = int(chosen.sum())
    if not count:
        return np.zeros(0)
    sections = sections_of(study.tree, study.backfeed, sites.component[chosen], load)
    found = []
    for start in range(0, count + 1, PLANS_AT_ONCE):
        left_out = start + np.arange(PLANS_AT_ONCE)
        found.append(np.asarray(_in_population(sections, np.arange(count) != left_out[:, None])))
    lost = np.concatenate(found)
    return np.maximum(lost[:count] - lost[count], 0)


def switch_table(study: Study, model: Model, sites: SwitchSites, chosen: Chosen) -> pd.DataFrame:
    """The new switches, from the one that saves most."""
    grid = study.grid
    lines = sites.line[chosen]
    ends = sites.end[chosen]
    buses = grid.lines.ends[lines, ends]
    saved_kwh = _savings(study, sites, chosen, study.served.average_kw)
    share = study.served.customers / study.served.customers.sum()
    columns = {
        "switch": [f"{grid.lines.ids[line]} {END_NAMES[end]}" for line, end in zip(lines, ends, strict=True)],
        "line": np.array(grid.lines.ids, object)[lines],
        "name": np.array(grid.lines.names, object)[lines],
        "end": np.array(END_NAMES, object)[ends],
        "at_bus": np.array(grid.buses, object)[buses],
        "ens_saved_kwh": saved_kwh,
        "saidi_saved_h": _savings(study, sites, chosen, share),
        "price": np.full(len(lines), float(model.switch_price)),
        "net_saving": model.price_per_kwh * saved_kwh - model.switch_price,
    }
    table = pd.DataFrame(columns | _places(grid, buses))
    return table.iloc[np.argsort(-saved_kwh.round(6), kind="stable")].reset_index(drop=True)


def index_sentences(before: Indices, after: Indices, has_plan: bool) -> list[str]:
    def figure(name: str, style: str) -> str:
        now = format(getattr(after, name), style)
        was = format(getattr(before, name), style)
        return f"goes from {was} to {now}" if has_plan and was != now else f"is {now}"

    return [
        f"SAIFI {figure('saifi', ',.4f')} interruptions a customer a year",
        f"SAIDI {figure('saidi_h', ',.4f')} hours a customer a year",
        f"CAIDI {figure('caidi_h', ',.3f')} hours an interruption",
        f"The energy not supplied {figure('ens_kwh', ',.0f')} kWh a year",
    ]


def switch_sentences(grid: Grid, sites: SwitchSites, chosen: Chosen) -> list[str]:
    found = [
        f"Put a switch on {grid.line_label(line)}, at {grid.bus_label(grid.lines.ends[line, end])}"
        for line, end in zip(sites.line[chosen], sites.end[chosen], strict=True)
    ]
    return [f"Add {counted(len(found), 'sectionalising switch')}", *found] if len(found) > 1 else found
