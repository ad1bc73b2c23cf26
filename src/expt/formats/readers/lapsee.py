"""The text layout of the LaPSEE test systems: voltage and source, a table of buses, and one of lines."""

import re

from expt.errors import Message
from expt.formats.interface import Format, Input
from expt.formats.remarks import offer, stated_source
from expt.networks.elements import Elements
from expt.networks.reading import Reading

_KV = re.compile(r"^\s*(?:param\s+)?vnom\w*\s*:?=\s*(\d+(?:[.,]\d*)?)", re.IGNORECASE | re.MULTILINE)
_SOURCE = re.compile(r"^\s*(?:param\s+)?(?:bus|barra)_?se\s*:?=\s*(\d+)", re.IGNORECASE | re.MULTILINE)


def is_lapsee(given: Input) -> bool:
    return bool(_KV.search(given.text[:5000]) or _SOURCE.search(given.text[:5000]))


def _rows(text: str, errors: list[str]) -> tuple[list[list[float]], list[list[float]]]:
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
            errors.append(
                f'row {row}: "{" ".join(cells)[:50]}" is not a bus (id, kW, kvar, capacitor kvar) or a line '
                "(from, to, id, R, X); correct it"
            )
        elif len(numbers) == 4:
            buses.append([row, *numbers])
        else:
            lines.append([row, *numbers, closed])
    return buses, lines


def read_lapsee(given: Input, reading: Reading) -> Elements:
    buses, lines = _rows(given.text, reading.errors)
    stated, marked = _KV.search(given.text), _SOURCE.search(given.text)
    kv = (float(stated[1].replace(",", ".")) if stated else 0) or reading.options.kv
    source = f"{float(marked[1]):.15g}" if marked else reading.options.source
    ids = [f"{bus[1]:.15g}" for bus in buses]
    if not kv:
        reading.errors.append(
            offer("Vnominal is missing or zero; give the voltage in kV", "kv", given.text[:5000], 13.8)
        )
    if source is None:
        likely = stated_source(given.text[:5000], ids) or [*ids, "1"][0]
        reading.errors.append(Message("BusSE is missing; name the source bus", overrides=(f"network.source={likely}",)))
    if not lines:
        reading.errors.append("there is no table of lines; add rows of from, to, id, R and X")
    reading.raise_errors()

    reading.notes.append(
        f"read as a LaPSEE system at {kv:g} kV, in kW, kvar and ohms; {sum(not line[-1] for line in lines)} lines, "
        "after the blank row, are open"
    )
    rows: list[tuple[dict[str, object], float, float, float]] = [
        ({"bus": name, "place": f"row {bus[0]}"}, bus[2], bus[3], bus[4]) for name, bus in zip(ids, buses, strict=True)
    ]
    return Elements.of(
        {
            "buses": [{"id": at["bus"], "place": at["place"], "kv": kv} for at, *_ in rows],
            "loads": [at | {"p_kw": kw, "q_kvar": kvar} for at, kw, kvar, _ in rows if kw or kvar],
            "generators": [at | {"p_kw": 0, "q_kvar": kvar, "kind": "steady"} for at, _, _, kvar in rows if kvar],
            "lines": [
                {"id": f"{name:.15g}", "from_bus": f"{first:.15g}", "to_bus": f"{second:.15g}", "place": f"row {row}"}
                | {"r_ohm": r_ohm, "x_ohm": x_ohm, "in_service": closed}
                for row, first, second, name, r_ohm, x_ohm, closed in lines
            ],
            "sources": [{"bus": source, "voltage_pu": reading.options.source_pu, "place": "the source"}],
        }
    )


FORMAT = Format("a LaPSEE feeder", is_lapsee, {Elements: read_lapsee}, by_guess=True)
