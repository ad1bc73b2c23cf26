"""The text layout of the LaPSEE test systems: voltage and source, a table of buses, and one of lines."""

import re
from collections import Counter

import numpy as np

from expt.formats.interface import Format, Input
from expt.networks.elements import Elements
from expt.networks.grid import KVA, Grid, Lines, Supply
from expt.networks.reading import Reading

_KV = re.compile(r"^\s*(?:param\s+)?vnom\w*\s*:?=\s*(\d+(?:[.,]\d*)?)", re.IGNORECASE | re.MULTILINE)
_SOURCE = re.compile(r"^\s*(?:param\s+)?(?:bus|barra)_?se\s*:?=\s*(\d+)", re.IGNORECASE | re.MULTILINE)


def is_lapsee(given: Input) -> bool:
    return bool(_KV.search(given.text[:5000]) or _SOURCE.search(given.text[:5000]))


def _rows(text: str, faults: list[str]) -> tuple[list[list[float]], list[list[float]]]:
    """Buses as (row, id, kW, kvar, capacitor kvar), and lines as (row, from, to, id, R, X, closed)."""
    buses: list[list[float]] = []
    lines: list[list[float]] = []
    closed = True
    for row, content in enumerate(text.split("\n"), 1):
        cells = re.split(r"[#%]", content)[0].replace(",", ".").replace(";", " ").split()
        closed &= bool(content.strip()) or not lines  # the open lines come after a blank one
        if not cells or "=" in content or not any(re.fullmatch(r"[-+.\d]+", cell) for cell in cells):
            continue
        try:
            numbers = [float(cell) for cell in cells]
        except ValueError:
            numbers = []
        if len(numbers) not in ((5,) if lines else (4, 5)) or not all(abs(each) < 1e12 for each in numbers):
            faults.append(
                f'row {row}: "{" ".join(cells)[:50]}" is not a bus (id, kW, kvar, capacitor kvar) or a line '
                "(from, to, id, R, X); correct it"
            )
        elif len(numbers) == 4:
            buses.append([row, *numbers])
        else:
            lines.append([row, *numbers, closed])
    return buses, lines


def read_lapsee(given: Input, reading: Reading) -> Grid:
    text = given.text
    faults = reading.faults
    buses, lines = _rows(text, faults)
    stated, source = _KV.search(text), _SOURCE.search(text)
    kv = float(stated[1].replace(",", ".")) if stated else reading.options.kv
    index = {bus[1]: position for position, bus in enumerate(buses)}
    if not kv:
        faults.append("the voltage is missing or zero; add a line such as Vnominal = 13.8")
    if not source or float(source[1]) not in index:
        faults.append("the source is missing, or is not in the table of buses; add a line such as BusSE = 1")
    if not lines:
        faults.append("there is no table of lines; add rows of from, to, id, R and X")
    for noun, ids in [("bus", [bus[1] for bus in buses]), ("line", [line[3] for line in lines])]:
        faults += [
            f"{noun} {name:g} is listed {count} times; give each its own id"
            for name, count in Counter(ids).items()
            if count > 1
        ]
    for row, first, second, name, r_ohm, *_ in lines:
        faults += [
            f"row {row}: line {name:g} ends at bus {bus:g}, which is not in the table of buses; correct it"
            for bus in (first, second)
            if bus not in index
        ]
        if r_ohm < 0 or first == second:
            faults.append(f"row {row}: line {name:g} has a negative resistance, or joins a bus to itself; correct it")
    reading.settle()
    assert kv and source

    _, bus_ids, kw, kvar, capacitor_kvar = np.array(buses).T
    _, _, _, line_ids, r_ohm, x_ohm, closed = np.array(lines).T
    ends = np.array([[index[line[1]], index[line[2]]] for line in lines])
    reading.notes.append(
        f"read as a LaPSEE system at {kv:g} kV, in kW, kvar and ohms; {int((closed == 0).sum())} lines, after "
        "the blank row, are open"
    )
    return Grid(
        [f"{name:.15g}" for name in bus_ids],
        np.full(len(buses), kv),
        (kw + 1j * kvar) / KVA,
        1j * capacitor_kvar / KVA,
        np.zeros(len(buses), complex),
        Lines.of([f"{name:.15g}" for name in line_ids], ends, (r_ohm + 1j * x_ohm) / kv**2, closed > 0),
        [Supply(index[float(source[1])], reading.options.source_pu)],
    )


FORMAT = Format("a LaPSEE feeder", is_lapsee, {Elements: read_lapsee}, by_guess=True)
