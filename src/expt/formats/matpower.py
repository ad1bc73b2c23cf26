"""A MATPOWER case."""

import re
from collections import Counter
from typing import Any

import numpy as np

from expt.errors import listed
from expt.formats.interface import Format, Input
from expt.formats.matlab import COLUMNS, Workspace
from expt.networks.elements import Elements
from expt.networks.grid import Grid, Lines, Supply
from expt.networks.reading import Reading

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
READ = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BASE_KV",
    "gen": "GEN_BUS PG QG VG GEN_STATUS",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP BR_STATUS",
}
# Fields that do not bear on a power flow.
HARMLESS = {"version", "baseMVA", "gencost", "areas", "bus_name", "gentype", "genfuel", "gen_name", "branch_name"}
ONE_PHASE = "its powers are those of one phase, so a loss or a bank here is a third of the real one (a current, 1/√3)"


def is_matpower(given: Input) -> bool:
    return bool(re.search(r"^\s*(mpc\.\w+\s*=|function\s+mpc\s*=)", given.text, re.MULTILINE))


def _columns(space: Workspace, reading: Reading) -> dict[str, np.ndarray]:
    found = {}
    for name, columns in READ.items():
        matrix, width = space.values.get(f"mpc_{name}"), max(COLUMNS[column] for column in columns.split())
        if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.shape[1] < width:
            reading.faults.append(f"mpc.{name} is missing or too narrow; give it at least {width} columns")
            continue
        for column in columns.split():
            found[column] = values = matrix[:, COLUMNS[column] - 1]
            sound = (np.abs(values) < 1e12) | ((values == np.inf) & (column == "RATE_A"))
            reading.faults += [
                f"mpc.{name}, row {row + 1}: {column} is {values[row]}; give a number" for row in np.flatnonzero(~sound)
            ]
    base = space.values.get("mpc_baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 1e-9 < base.item() < 1e9:
        reading.faults.append("mpc.baseMVA is missing or not above 0; give the base power")
    for field in space.values:
        if field.startswith("mpc_") and field[4:] not in {*READ, *HARMLESS} and np.size(space.values[field]):
            reading.faults.append(f"mpc.{field[4:]} is not modelled; take it out")
    reading.settle()
    return found


def read_matpower(given: Input, reading: Reading) -> Grid:
    text = given.text
    space = Workspace()
    space.read(text)
    reading.faults += space.faults
    reading.settle()
    c, base_mva, faults = _columns(space, reading), space.values["mpc_baseMVA"].item(), reading.faults
    ids = [f"{number:.15g}" for number in c["BUS_I"]]
    faults += [
        f"mpc.bus has bus {name} {count} times; give each its own number"
        for name, count in Counter(ids).items()
        if count > 1
    ]
    index = dict(zip(c["BUS_I"], range(len(ids)), strict=True))

    def buses(column: str, matrix: str) -> np.ndarray:
        unknown = [(row, bus) for row, bus in enumerate(c[column], 1) if bus not in index]
        faults.extend(
            f"mpc.{matrix}, row {row}: bus {bus:.15g} is not in mpc.bus; correct it or add it" for row, bus in unknown
        )
        return np.array([index.get(bus, 0) for bus in c[column]], int)

    ends, at = np.column_stack([buses("F_BUS", "branch"), buses("T_BUS", "branch")]), buses("GEN_BUS", "gen")
    kind, running = c["BUS_TYPE"], c["GEN_STATUS"] > 0
    kv = np.where(c["BASE_KV"] > 0, c["BASE_KV"], reading.options.kv or 0)
    voltage = dict(zip(at[running][::-1], c["VG"][running][::-1], strict=True))
    sources = np.flatnonzero(kind == REFERENCE)
    wrong_buses: dict[str, Any] = {
        "voltage-controlled (PV), which is not modelled; make it type 1, with its generator's Qg": [
            bus for bus in voltage if kind[bus] == PV
        ],
        "isolated or of an unknown type; take it out, or make it type 1": np.flatnonzero(
            ~np.isin(kind, (PQ, PV, REFERENCE))
        ),
        "at a base voltage of zero; give baseKV, or add network.kv=": np.flatnonzero(kv <= 0),
        "a source with no running generator, or one at zero volts; give it one": [
            bus for bus in sources if not voltage.get(bus, 0) > 0
        ],
    }
    faults += [
        f"bus {listed(ids[bus] for bus in found)} is {what}" for what, found in wrong_buses.items() if len(found)
    ]
    if not len(sources):
        faults.append("no bus is a source; make the substation's bus type 3")
    for row in np.flatnonzero((c["TAP"] < 0) | (c["BR_R"] < 0) | (c["F_BUS"] == c["T_BUS"])):
        faults.append(
            f"mpc.branch, row {row + 1}: it joins a bus to itself, or its ratio or resistance is negative; correct it"
        )
    reading.settle()

    generation = np.zeros(len(ids), complex)
    fixed = running & (kind[at] != REFERENCE)
    np.add.at(generation, at[fixed], (c["PG"] + 1j * c["QG"])[fixed])
    if re.search(r"%.*given in single-phase", text):
        reading.warnings.append(f"{reading.subject}: {ONE_PHASE}")
    # A phase shift turns every angle beyond it alike, and so changes nothing in a radial network.
    lines = Lines.of(
        [str(row + 1) for row in range(len(ends))],
        ends,
        (c["BR_R"] + 1j * c["BR_X"]) / base_mva,
        c["BR_STATUS"] > 0,
        ratio=np.where(c["TAP"] == 0, 1.0, c["TAP"]),
        shunt_pu=np.outer(0.5j * c["BR_B"] * base_mva, [1, 1]),
        max_current_a=np.where(c["RATE_A"] > 0, 1000 * c["RATE_A"] / (np.sqrt(3) * kv[ends[:, 1]]), np.inf),
    )
    supplies = [Supply(int(bus), float(voltage[bus])) for bus in sources]
    return Grid(ids, kv, c["PD"] + 1j * c["QD"], generation, c["GS"] + 1j * c["BS"], lines, supplies)


FORMAT = Format("a MATPOWER case", is_matpower, {Elements: read_matpower})
