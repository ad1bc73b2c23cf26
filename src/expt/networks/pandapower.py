"""A pandapower network in JSON. It is read as plain data: nothing that the file names is imported or run."""

import json
import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from expt.errors import InputError, listed
from expt.networks.coordinates import Frame, Globe
from expt.networks.grid import Grid, Lines, Supply
from expt.networks.reading import Reading
from expt.networks.text import parse_json

MODELLED = {"bus", "line", "trafo", "switch", "load", "sgen", "storage", "shunt", "ext_grid", "gen"}
SWITCH_X_SHARE = 1 / math.sqrt(5)  # pandapower takes a switch's R/X to be 2


def is_pandapower(text: str) -> bool:
    return text.lstrip().startswith("{") and "pandapowerNet" in text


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


def _line(line: Element, kv: dict[str, float], hertz: float) -> Branch:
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


def _transformer(trafo: Element, kv: dict[str, float]) -> Branch:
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


def _lines(
    tables: dict[str, list[Element]], kv: dict[str, float], index: dict[str, int], hertz: float, shunt: np.ndarray
) -> Lines:
    """Where the file has switches on lines, only they can open and close; otherwise `in_service` is the switch."""
    switches: dict[tuple[str, str], list[Element]] = {}
    for switch in tables["switch"]:
        switches.setdefault((switch.refers("et"), switch.refers("element")), []).append(switch)
    any_switch = any(kind == "l" for kind, _ in switches)
    found = [(each, _line(each, kv, hertz), switches.pop(("l", each.index), [])) for each in tables["line"]]
    found += [(each, _transformer(each, kv), switches.pop(("t", each.index), [])) for each in tables["trafo"]]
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


def read_pandapower(text: str, reading: Reading) -> Grid:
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
