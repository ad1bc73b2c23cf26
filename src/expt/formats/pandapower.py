"""A pandapower network in JSON. It is read as plain data: nothing that the file names is imported or run."""

import json
import math
from contextlib import suppress

import numpy as np

from expt.errors import InputError, listed
from expt.formats.interface import Format, Input
from expt.formats.pandapower_elements import Branch, Element, line_branch, transformer_branch
from expt.formats.text import parse_json
from expt.networks.coordinates import Frame, Globe
from expt.networks.elements import Elements
from expt.networks.grid import Grid, Lines, Supply
from expt.networks.reading import Reading

MODELLED = {"bus", "line", "trafo", "switch", "load", "sgen", "storage", "shunt", "ext_grid", "gen"}
SWITCH_X_SHARE = 1 / math.sqrt(5)  # pandapower takes a switch's R/X to be 2


def is_pandapower(given: Input) -> bool:
    return given.text.lstrip().startswith("{") and "pandapowerNet" in given.text


def _tables(text: str, reading: Reading) -> tuple[dict[str, list[Element]], float]:
    try:
        net = parse_json(text, reading.subject)["_object"]
        net, tables = json.loads(net) if isinstance(net, str) else net, {}
        for kind, entry in net.items():
            if isinstance(entry, dict) and entry.get("_class") == "DataFrame" and not kind.startswith(("res_", "_")):
                frame = json.loads(entry["_object"])
                rows = zip(frame["index"], frame["data"], strict=True) if "data" in frame else ()
                tables[kind] = [
                    Element(kind, index, dict(zip(frame["columns"], row, strict=True)), reading) for index, row in rows
                ]
        return {kind: [] for kind in MODELLED} | tables, float(net.get("f_hz", 50))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            reading.subject,
            [f"its tables are not as pandapower writes them ({error!r:.80}); save it again with to_json"],
        ) from None


def _lines(
    tables: dict[str, list[Element]], kv: dict[str, float], index: dict[str, int], hertz: float, shunt: np.ndarray
) -> Lines:
    """Where the file has switches on lines, only they can open and close; otherwise `in_service` is the switch."""
    switches: dict[tuple[str, str], list[Element]] = {}
    for switch in tables["switch"]:
        switches.setdefault((switch.refers("et"), switch.refers("element")), []).append(switch)
    any_switch = any(kind == "l" for kind, _ in switches)
    found = [(each, line_branch(each, kv, hertz), switches.pop(("l", each.index), [])) for each in tables["line"]]
    found += [(each, transformer_branch(each, kv), switches.pop(("t", each.index), [])) for each in tables["trafo"]]
    for switch in (switch for (kind, _), own in switches.items() for switch in own if kind != "t3"):
        if switch.refers("et") != "b":
            switch.fault(f"its element {switch.refers('element')} does not exist; correct it")
            continue
        ends = switch.refers("bus"), switch.refers("element")
        impedance = switch.number("z_ohm", 0) * SWITCH_X_SHARE * (2 + 1j) / kv.get(ends[0], 1) ** 2
        found.append((switch, Branch(f"switch {switch.index}", ends, impedance), [switch]))

    rows = []
    for element, branch, own in found:
        if not set(branch.ends) <= set(kv) or branch.ends[0] == branch.ends[1]:
            element.fault(f"it joins buses {listed(branch.ends)}; give two different buses that exist")
            continue
        opened = {switch.refers("bus") for switch in own if not switch.values.get("closed")} | (
            set(branch.ends) - set(index)
        )
        # Open at one end only, a line is still charged from the other. To open one, all its switches are opened.
        cut = opened or {switch.refers("bus") for switch in own}
        charging = branch.shunt_pu * (1 + 1 / (1 + branch.impedance_pu * branch.shunt_pu)) * element.in_service
        stub = [
            charging / turns**2 * (bool(cut) and end not in cut)
            for end, turns in zip(branch.ends, (branch.ratio, 1), strict=True)
        ]
        if set(branch.ends) <= set(index):
            switchable = (bool(own) and element.in_service) or (not any_switch and element.kind == "line")
            rows.append((branch, element.in_service and not opened, switchable, stub))
        else:
            for end, admittance in zip(branch.ends, stub, strict=True):
                shunt[index.get(end, 0)] += admittance
    branches = [row[0] for row in rows]
    return Lines.of(
        [branch.id for branch in branches],
        np.array([[index[end] for end in branch.ends] for branch in branches]),
        np.array([branch.impedance_pu for branch in branches], complex),
        np.array([row[1] for row in rows], bool),
        switchable=np.array([row[2] for row in rows], bool),
        stub_pu=np.array([row[3] for row in rows], complex).reshape(-1, 2),
        shunt_pu=np.outer([branch.shunt_pu for branch in branches], [1, 1]),
        **{
            name: np.array([getattr(branch, name) for branch in branches], float)
            for name in ("ratio", "length_km", "max_current_a")
        },
    )


def _places(
    tables: dict[str, list[Element]], buses: list[Element], lines: Lines
) -> tuple[np.ndarray | None, Frame | None]:
    """The file does not say what its coordinates are. They are degrees if that agrees with the lines' lengths."""
    with suppress(KeyError, TypeError, ValueError):
        old = {each.index: [each.values["x"], each.values["y"]] for each in tables.get("bus_geodata", [])}
        xy = np.array([old.get(bus.index) or json.loads(bus.values["geo"])["coordinates"][:2] for bus in buses], float)
        if xy.shape == (len(buses), 2) and np.isfinite(xy).all():
            globe, known = Globe.around(xy), lines.length_km > 0
            xy_km = globe.to_km(xy)
            straight_km = np.hypot(*(xy_km[lines.ends[known, 0]] - xy_km[lines.ends[known, 1]]).T)
            agrees = (
                (np.abs(xy) <= [180, 90]).all()
                and known.any()
                and 0.4 < np.median(straight_km / lines.length_km[known]) < 1.2
            )
            return (xy_km, globe) if agrees else (xy, None)
    return None, None


def read_pandapower(given: Input, reading: Reading) -> Grid:
    text = given.text
    tables, hertz = _tables(text, reading)
    for kind, elements in tables.items():
        active = [each.index for each in elements if "in_service" in each.values and each.in_service]
        if active and kind not in MODELLED:
            reading.faults.append(
                f"{kind} {listed(active)} is not modelled; take it out of service, or replace it by loads and lines"
            )
    kv = {bus.index: bus.positive("vn_kv") for bus in tables["bus"]}
    buses = [bus for bus in tables["bus"] if bus.in_service]
    index = {bus.index: position for position, bus in enumerate(buses)}
    if not buses or len(kv) < len(tables["bus"]):
        raise InputError(
            reading.subject,
            [*reading.faults, "it has no bus in service, or two with one index; mend its table of buses"],
        )

    load, generation, shunt = np.zeros((3, len(buses)), complex)
    sources: dict[int, float] = {}
    for each in (
        each
        for kind in ("load", "sgen", "storage", "shunt", "ext_grid", "gen")
        for each in tables[kind]
        if each.in_service
    ):
        if (bus := each.refers("bus")) not in kv:
            each.fault(f"its bus {bus} does not exist; correct it")
        if bus not in index:
            continue
        if each.kind == "gen" and not each.values.get("slack"):
            each.fault("a voltage-controlled generator is not modelled; make it an sgen, with its q_mvar")
        elif each.kind in ("ext_grid", "gen"):
            sources[index[bus]] = each.positive("vm_pu")
        elif each.values.get("step_dependency_table") or any(
            value for key, value in each.values.items() if key.startswith("const_") and value == value
        ):
            each.fault("a share of constant impedance or current, or a table of steps, is not modelled; set it to 0")
        elif each.kind == "shunt":
            rated = complex(each.number("p_mw", 0), -each.number("q_mvar")) * each.number("step", 1)
            shunt[index[bus]] += rated * (kv[bus] / each.positive("vn_kv", kv[bus])) ** 2
        else:
            power = complex(each.number("p_mw"), each.number("q_mvar", 0)) * each.number("scaling", 1)
            (load if each.kind == "load" else generation)[index[bus]] += -power if each.kind == "storage" else power
    lines = _lines(tables, kv, index, hertz, shunt)
    if not sources:
        reading.faults.append("it has no source in service; add an ext_grid")
    reading.settle()
    counts = [
        f"{sum(each.in_service for each in tables[kind])} of {len(tables[kind])} {kind}"
        for kind in sorted(MODELLED)
        if tables[kind]
    ]
    reading.notes.append(f"read as a pandapower network, by its indices. In service: {', '.join(counts)}")
    xy_km, frame = _places(tables, buses, lines)
    supplies = [Supply(bus, voltage) for bus, voltage in sources.items()]
    return Grid(
        list(index),
        np.array([kv[bus] for bus in index]),
        load,
        generation,
        shunt,
        lines,
        supplies,
        xy_km=xy_km,
        frame=frame,
    )


FORMAT = Format("a pandapower network", is_pandapower, {Elements: read_pandapower})
