"""An input data set of power-grid-model, in JSON. Its figures are in volts, watts, ohms and siemens."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import InputError, Message
from expt.formats.fields import Fields, Unread
from expt.formats.gathered import Gathered
from expt.formats.interface import Format, Input
from expt.formats.readers.power_grid_model_transformers import add_transformers
from expt.formats.records import Records
from expt.networks.devices import UNSTATED
from expt.networks.elements import Elements
from expt.networks.reading import Reading

POWERS = {"sym_load": "loads", "asym_load": "loads", "sym_gen": "generators", "asym_gen": "generators"}
COMPONENTS = [
    *POWERS,
    *("node", "line", "link", "generic_branch", "source", "shunt"),
    *("transformer", "three_winding_transformer", "transformer_tap_regulator"),
]
HERTZ = 50  # the file has no frequency, and this is the library's default
SOURCE_VA = 1e10  # the library's default short-circuit power
SOURCE_R_OVER_X = 0.1  # and its default ratio
FIELDS = Fields(
    # Beside the ids, these are of the zero sequence, which a balanced flow does not have.
    harmless={".*": r"id|extra|[rxcgb]0|tan0|z01_ratio|[ip]0_zero_sequence|winding_\w+|[rx]_grounding_\w+"},
    unread={
        "transformer_tap_regulator": {
            "line_drop_compensation_r": Unread(("0",), "and its own bus is held at the set point"),
            "line_drop_compensation_x": Unread(("0",), "and its own bus is held at the set point"),
        }
    },
)


def is_power_grid_model(given: Input) -> bool:
    nodes = given.json.get("node")
    bare = isinstance(nodes, list) and any(isinstance(node, dict) and "u_rated" in node for node in nodes)
    return bare or {"is_batch", "type", "data"} <= set(given.json)


def _phases_added(cell: Any) -> Any:
    return sum(cell) if isinstance(cell, list) and all(isinstance(part, int | float) for part in cell) else cell


def _components(file: Mapping[str, Any], reading: Reading) -> dict[str, Records]:
    if file.get("is_batch") or file.get("type", "input") != "input":
        message = Message(
            f"it is power-grid-model's {file.get('type')!s:.20} data, or a batch", "give its one input data set"
        )
        raise InputError(reading.subject, [message])
    found = {name: Records(name, pd.DataFrame(), reading) for name in COMPONENTS}
    try:
        for name, rows in file.get("data", file).items():
            columns = file.get("attributes", {}).get(name)
            named = [row if isinstance(row, dict) else dict(zip(columns, row, strict=True)) for row in rows]
            frame = pd.DataFrame(named, [row["id"] for row in named], dtype=object)
            found[name] = Records(name, frame.map(_phases_added), reading)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        message = Message(
            f"its components are not as power-grid-model writes them ({error!r:.80})", "save it with json_serialize"
        )
        raise InputError(reading.subject, [message]) from None
    for name, rows in found.items():
        if name not in COMPONENTS and not name.endswith(("_sensor", "fault")):
            rows.error(True, "it is not modelled", "replace it by lines, loads and generators of fixed power")
    return found


def _ends(branches: Records) -> dict[str, Any]:
    return {"from_bus": branches.refers("from_node"), "to_bus": branches.refers("to_node")}


def _add_lines(found: Gathered, parts: Mapping[str, Records], kv: Mapping[str, float]) -> None:
    lines = parts["line"]
    others = parts["generic_branch"]
    b_us = 2e6 * np.pi * HERTZ * lines.number("c1", 0)
    found["lines"] += [
        lines.rows(
            **_ends(lines),
            r_ohm=lines.number("r1", least=0),
            x_ohm=lines.number("x1"),
            g_us=b_us * lines.number("tan1", 0),
            b_us=b_us,
            max_current_a=lines.limit("i_n", np.inf),
        ),
        others.rows(
            **_ends(others),
            r_ohm=others.number("r1", least=0),
            x_ohm=others.number("x1"),
            g_us=1e6 * others.number("g1", 0),
            b_us=1e6 * others.number("b1", 0),
            ratio=others.positive("k", 1),
            shift_degree=np.degrees(others.number("theta", 0)),
            max_current_a=others.limit("sn", np.inf) / np.sqrt(3) / 1000 / others.look_up("to_node", kv),
        ),
    ]


def _add_switches(found: Gathered, parts: Mapping[str, Records]) -> None:
    """A link is a coupler, and the status of each end of a branch is a switch."""
    links = parts["link"]
    closed = links.flag("from_status", True) & links.flag("to_status", True)
    near, far = _ends(links).values()
    found["switches"].append(links.rows("", bus=near, on="buses", element=far, closed=closed))
    two = [("from_node", "from_status"), ("to_node", "to_status")]
    three = [(f"node_{side}", f"status_{side}") for side in "123"]
    for each, on, ends in (
        (parts["line"], "lines", two),
        (parts["generic_branch"], "lines", two),
        (parts["transformer"], "transformers", two),
        (parts["three_winding_transformer"], "three_windings", three),
    ):
        for node, status in ends:
            closed = each.flag(status, True)
            found["switches"].append(
                each.rows(f"{status} ", bus=each.refers(node), on=on, element=each.ids, closed=closed, device=UNSTATED)
            )


def _add_powers(found: Gathered, live: Mapping[str, Records], kv: Mapping[str, float]) -> None:
    for name, table in POWERS.items():
        each = live[name]
        p_kw = each.number("p_specified") / 1000
        q_kvar = each.number("q_specified", 0) / 1000
        found[table].append(each.rows("", bus=each.refers("node"), p_kw=p_kw, q_kvar=q_kvar))
        each.warn(each.number("type", 0) != 0, "constant impedance or current is read as constant power")
        each.warn(name.startswith("asym"), "the three phases are added up and read as balanced")
    shunts = live["shunt"]
    kw_per_siemens = 1000 * shunts.look_up("node", kv) ** 2
    drawn = {"p_kw": kw_per_siemens * shunts.number("g1", 0), "q_kvar": -kw_per_siemens * shunts.number("b1", 0)}
    found["shunts"].append(shunts.rows("", bus=shunts.refers("node"), **drawn))


def _add_sources(found: Gathered, sources: Records, kv: Mapping[str, float]) -> None:
    """A source of finite power is an internal bus behind its impedance."""
    va = np.where(sources.text("sk") == "", SOURCE_VA, sources.limit("sk", np.inf))
    is_weak = np.isfinite(va)
    node = sources.refers("node")
    node_kv = sources.look_up("node", kv)
    r_over_x = sources.number("rx_ratio", SOURCE_R_OVER_X, 0)
    x_ohm = 1e6 / va / np.hypot(r_over_x, 1) * node_kv**2
    inner = "source " + sources.ids
    found["buses"].append(sources.rows("source ", kv=node_kv, internal=True)[is_weak])
    ohms = {"r_ohm": x_ohm * r_over_x, "x_ohm": x_ohm}
    found["lines"].append(sources.rows("source ", from_bus=inner, to_bus=node, switchable=False, **ohms)[is_weak])
    found["sources"].append(
        sources.rows(
            bus=np.where(is_weak, inner, node),
            voltage_pu=sources.positive("u_ref", 1),
            angle_degree=np.degrees(sources.number("u_ref_angle", 0)),
            fault_level_mva=sources.limit("sk", np.inf) / 1e6,
            r_over_x=r_over_x,
        )
    )
    if is_weak.any():
        sources.reading.notes.append("a source's impedance moves the voltages, and what it loses is not counted")


def read_power_grid_model(given: Input, reading: Reading) -> Elements:
    parts = _components(given.json, reading)
    live = {name: each.where(each.flag("status", True)) for name, each in parts.items()}
    found = Gathered()
    nodes = parts["node"]
    node_kv = nodes.positive("u_rated") / 1000
    kv = dict(zip(nodes.ids, node_kv, strict=True))
    reading.notes.append(f"read as power-grid-model's input, at {HERTZ} Hz")
    found["buses"].append(nodes.rows("", kv=node_kv))
    _add_lines(found, parts, kv)
    _add_switches(found, parts)
    add_transformers(found, parts, live["transformer_tap_regulator"], kv)
    _add_powers(found, live, kv)
    _add_sources(found, live["source"], kv)
    FIELDS.warn_of_unread({name: live[name] for name in COMPONENTS})
    return found.elements(reading)


FORMAT = Format("a power-grid-model data set", is_power_grid_model, {Elements: read_power_grid_model})
