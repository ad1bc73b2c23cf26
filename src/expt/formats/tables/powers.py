"""The loads, generators, shunts and operating cases that the tables give."""

import numpy as np
import pandas as pd
from jaxtyping import Complex, Float

from expt.errors import Message
from expt.formats.remarks import contradiction, offer
from expt.formats.tables.grid_vocabulary import LINES, SLACK
from expt.formats.tables.headers import written_unit
from expt.formats.tables.reliability import served_columns
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.table import Table

KINDS = {
    "wind": "wind",
    "pv": "pv",
    "solar": "pv",
    "photovolt": "pv",
    "stor": "storage",
    "batt": "storage",
    "steady": "steady",
}
EXAMPLE_MVA = 100
EXAMPLE_FACTOR = 0.9


def base_mva(table: Table, key: str) -> float:
    """The base of a column in per unit. Its lack is one error, however many columns need it."""
    reading = table.reading
    if not reading.options.base_mva and not any(error.key == "network.base_mva" for error in reading.errors):
        error = f'{table.place}: column "{table.header(key)}" is in per unit; give the base power'
        reading.errors.append(offer(error, "base_mva", table.file.text, EXAMPLE_MVA))
    elif reading.options.base_mva:
        note = f"per unit is of {reading.options.base_mva:g} MVA, from network.base_mva"
        if note not in reading.notes:
            reading.notes.append(note)
            reading.warnings += contradiction("base_mva", reading.options.base_mva, table.file.text)
    return reading.options.base_mva or EXAMPLE_MVA


def power(table: Table, key: str, blank: float | None = 0.0) -> Float[np.ndarray, " rows"]:
    """In kW, kvar or kVA. A column that is there without its unit is an error."""
    if key in ("p", "q") and not table.has(key) and table.resembles(key):
        table.require(key)
    values = table.numbers(key, blank=blank)
    return values * 1000 * base_mva(table, key) if table.has(key) and table.unit(key) == "pu" else values


def require_loads(table: Table) -> None:
    """The error of a network in which no table has them. This one is the likeliest to."""
    if table.guess or table.schema is not LINES:
        table.require("p", "s")
    else:
        hint = "add them, as in loads: {sheet: Loads, columns: {bus: A, p_kw: B, q_kvar: C}}"
        table.reading.errors.append(Message("tables has no loads", hint))


def demand(table: Table, blank: float | None) -> Complex[np.ndarray, " rows"]:
    key = table.require("p", "s")
    if not key:
        return np.zeros(len(table), complex)
    values = power(table, key, blank)
    given = table.reading.options.power_factor
    has_factor = given or table.has("power_factor")
    if key == "p" and (table.has("q") or (table.resembles("q") and not has_factor)):
        if blank is not None and values.any() and not len(table.filled("q")):
            table.reading.warnings.append(f"{table.place}: its column of kvar is empty, so the loads draw none")
        return values + 1j * power(table, "q", blank)
    if not has_factor:
        text = f'its loads have no kvar; name that column, as in "{table.naming("q_kvar")}", or give a power factor'
        table.reading.errors.append(offer(f"{table.place}: {text}", "power_factor", table.file.text, EXAMPLE_FACTOR))
        return values + 0j
    if given:
        table.reading.notes.append(f"{table.place}: a power factor of {given:g}, from network.power_factor")
    loaded = values != 0
    factor = table.numbers("power_factor", "not negative", given or np.nan)
    for_all = "" if table.guess else "; in a mapping, one for every row is written {value: 0.9}"
    for row in np.flatnonzero(loaded & ~((factor > 0) & (factor <= 1))):
        shown = "empty" if np.isnan(factor[row]) else f"{factor[row]:g}"
        table.error(row, f"the power factor is {shown}", f"give a number above 0 and up to 1{for_all}")
    factor = np.where(loaded & (factor > 0), factor, 1.0)
    apparent = values if key == "s" else values / factor
    return apparent * (factor + 1j * np.sqrt(np.maximum(1 - factor**2, 0)))


def _rows(table: Table, buses: list[str], kva: np.ndarray, **more: object) -> pd.DataFrame:
    rows = {"bus": buses, "p_kw": kva.real, "q_kvar": kva.imag, "name": table.texts("name"), "place": table.places()}
    found = pd.DataFrame(rows | {"in_service": table.flags("in_service", True)} | more)
    return found[(kva != 0) | (found.filter(["customers", "average_kw"]) > 0).any(axis=1)]


def _generation(table: Table) -> Complex[np.ndarray, " rows"]:
    # Where the loads have their unit, a bare "PV" is as likely a flag as a power, and gets a warning instead.
    if table.has("p") and not written_unit(table.header("p")) and table.resembles("generation"):
        table.require("generation")
    active = power(table, "generation")
    if table.has("generation") and not table.has("generation_q") and table.resembles("generation_q"):
        table.require("generation_q")
    return active + 1j * power(table, "generation_q")


def _profile_names(table: Table) -> dict[str, list[str]]:
    return {key: table.texts(key) for key in ("profile", "q_profile")}


def _generation_names(table: Table, load_kva: Complex[np.ndarray, " rows"]) -> dict[str, np.ndarray]:
    """In a row that has a load too, `profile` is the load's."""
    own = np.array(table.texts("generation_profile"), object)
    is_theirs = (load_kva == 0) & (own == "")
    return {
        "profile": np.where(is_theirs, table.texts("profile"), own),
        "q_profile": np.where(is_theirs, table.texts("q_profile"), ""),
    }


def _curtailment_terms(table: Table) -> dict[str, np.ndarray]:
    curtailable = np.where(table.is_blank("curtailable"), np.nan, table.flags("curtailable", False))
    return {"cap_kw": table.numbers("cap", "not negative", np.inf), "curtailable": curtailable}


def served(table: Table, buses: list[str]) -> pd.DataFrame:
    """Loads of no power, for the customers and average loads in a table whose powers do not count."""
    return _rows(table, buses, np.zeros(len(table), complex), **served_columns(table))


def at_buses(table: Table, buses: list[str], blank: float | None, needs_kvar: bool = True) -> dict[str, pd.DataFrame]:
    """The load, generation and capacitor that each row may have."""
    scaling = table.numbers("scaling", "not negative", 1.0)
    kva = np.zeros(len(table), complex)
    if table.has("p") and not needs_kvar:
        kva += power(table, "p", blank)
    elif table.resembles("p", "s"):
        kva = demand(table, blank)
    if kva.real.sum() < 0:
        hint = "if they are injections, change their signs"
        table.reading.warnings.append(f"{table.place}: its loads sum to less than 0, and so feed in; {hint}")
    start_year = table.numbers("start_year", "whole", 0.0)
    named = _profile_names(table)
    return {
        "loads": _rows(table, buses, kva, scaling=scaling, start_year=start_year, **served_columns(table), **named),
        "generators": _rows(table, buses, _generation(table), start_year=start_year, **_generation_names(table, kva)),
        "shunts": _rows(table, buses, -1j * power(table, "capacitor")),
    }


def generators(table: Table, buses: list[str]) -> pd.DataFrame:
    kinds = [next((KINDS[word] for word in KINDS if word in squeeze(text)), "other") for text in table.texts("kind")]
    is_source = all(SLACK & set(words(text)) for text in table.texts("kind"))  # whose output need not be given
    kva = power(table, "p", 0.0 if is_source else None) + 1j * power(table, "q")
    scaling = table.numbers("scaling", "not negative", 1.0)
    start_year = table.numbers("start_year", "whole", 0.0)
    in_steps = {**_profile_names(table), **_curtailment_terms(table)}
    return _rows(table, buses, kva, kind=kinds, scaling=scaling, start_year=start_year, **in_steps)


def shunts(table: Table, buses: list[str]) -> pd.DataFrame:
    """A shunt's power is drawn, and a capacitor's is supplied."""
    kvar = power(table, "q", None)
    return _rows(
        table, buses, -1j * np.abs(kvar) if table.schema.name == "capacitors" else power(table, "p") + 1j * kvar
    )


def _bus_powers(table: Table, buses: list[str]) -> pd.DataFrame:
    kva = demand(table, 0.0)
    fed = _generation(table)
    powers = {"p_kw": kva.real, "q_kvar": kva.imag, "generation_kw": fed.real, "generation_kvar": fed.imag}
    return pd.DataFrame({"bus": buses, "place": table.places()} | powers)


def cases(table: Table, buses: list[str]) -> pd.DataFrame:
    table.require("case")
    return _bus_powers(table, buses).assign(
        case=table.texts("case"),
        source_pu=table.numbers("source", "positive", np.nan),
        rating_share=table.numbers("rating_share", "positive", np.nan),
        min_voltage_pu=table.numbers("min_voltage", "positive", np.nan),
        max_voltage_pu=table.numbers("max_voltage", "positive", np.nan),
    )


def stages(table: Table, buses: list[str]) -> pd.DataFrame:
    stage = table.numbers("stage", "whole")
    given = np.unique(stage[np.isfinite(stage)])
    rows = np.arange(len(stage))
    for number in given:
        if number != 1 and (number == 0 or number - 1 not in given):
            gap = f", and no row has stage {number - 1:g}" if number else ""
            table.error(rows[stage == number][0], f"stage is {number:g}{gap}", "number the stages 1, 2, 3 and so on")
    return _bus_powers(table, buses).assign(stage=stage)
