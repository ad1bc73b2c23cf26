"""What a file's titles, notes and comments say of its voltage, its base, its source and its units.

It is only ever offered as keys, and advice never offers a value that these contradict.
"""

import re
from collections.abc import Iterable

from expt.errors import Message, listed

_FIGURE = r"(?<![\w.,])(\d+(?:[.,]\d+)*)"
_IS = r"[^\w\n]{0,4}(?:(?:is|of|de)\s+)?"
# For each key: what a figure with each unit is worth, the names that may stand before one, and its plausible range.
_UNITS = {
    "kv": {"kv": 1.0, "volts?": 1e-3, "v": 1e-3},
    "base_mva": {"mva": 1.0, "kva": 1e-3, "va": 1e-6},
    "power_factor": {},
}
_NAMES = {
    "kv": r"v_?base|base[_ ]?(?:k?v|voltage)|kv_?b(?:ase)?|vb|kv|[uv]n(?:om\w*)?|(?:nominal )?voltage|tens\w+o\w?",
    "base_mva": r"base[_ ]?(?:[mk]va|power)|[mk]va[_ ]?b(?:ase)?|s_?base|sb",
    "power_factor": r"power[_ ]factor|p\.?f\.?|cos ?(?:phi|φ)|f\.?p\.?|fa[ct]*or de pot\w+",
}
_RANGE = {"kv": (0.1, 1000), "base_mva": (0.001, 10_000), "power_factor": (0.5, 1)}
_SPELT = {"pu": r"p\.? ?u|per.unit", "ohm": r"(?:ohms?|Ω)(?! ?(?:/|per))", "ohm_per_km": r"(?:ohms?|Ω) ?(?:/|per) ?km"}
_BASE = re.compile(r"base|nominal|per.unit|\bp\.?u\b", re.IGNORECASE)
_EQUIPMENT = re.compile(r"transform|trafo|\bload|demand|generat|capacit|rat(ed|ing)\b", re.IGNORECASE)


def _number(figure: str, scale: float) -> float:
    """The figure as a number. In 5,000 kVA the comma parts thousands, and in 13,8 kV decimals."""
    is_grouped = re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", figure) and (
        scale < 1 or figure.count(",") + figure.count(".") > 1
    )
    try:
        return scale * float(re.sub("[.,]", "", figure) if is_grouped else figure.replace(",", "."))
    except ValueError:
        return 0.0


def _mentions(clause: str, key: str) -> list[float]:
    units = _UNITS[key]
    found = []
    for unit, scale in units.items():
        for pair in re.findall(rf"(?:{_FIGURE} ?/ ?)?{_FIGURE} ?{unit}\b", clause, re.IGNORECASE):  # as in 33/11 kV
            found += [_number(figure, scale) for figure in pair if figure]
    in_unit = "|".join(units) or "pu"
    named = rf"\b({_NAMES[key]})[_ ]?[(\[]?(?:in )?({in_unit})?[)\]]?{_IS}{_FIGURE}(?![.,]?\d| ?(?:{in_unit}|p\.?u|%))"
    for name, unit, figure in re.findall(named, clause, re.IGNORECASE):
        scale = units.get(unit.lower(), 1e-3 if "kva" in name.lower() else 1.0)
        value = _number(figure, scale)
        if not unit and key == "kv" and value >= 1000:  # a script's base in volts
            value /= 1000
        if not unit and key == "base_mva" and value >= 100_000:
            value /= 1e6
        is_per_unit = key == "kv" and not unit and "kv" not in name.lower() and 0.9 <= value <= 1.1
        found += [] if is_per_unit else [value]
    low, high = _RANGE[key]
    return [round(value, 9) for value in found if low <= value <= high]


def stated(text: str, key: str) -> list[float]:
    """The values that the text gives for network.kv, base_mva or power_factor. Those that it calls a base win."""
    mentions = [(clause, value) for clause in re.split(r"\n|;|\. |, ", text) for value in _mentions(clause, key)]
    as_base = [value for clause, value in mentions if _BASE.search(clause)]
    others = [value for clause, value in mentions if key != "base_mva" or not _EQUIPMENT.search(clause)]
    return list(dict.fromkeys(as_base or others))


def offer(error: str, key: str, text: str, example: float) -> Message:
    """The error with its key: the value that the file mentions, or an example if it mentions none."""
    values = stated(text, key)
    lacking = f"network.{key}"
    if len(values) > 1:
        mentioned = listed(f"{value:g}" for value in values)
        return Message(f"{error}, with {lacking}=", f"the file mentions {mentioned}", key=lacking)
    override = f"{lacking}={values[0] if values else example:g}"
    origin = "the file mentions" if values else "is only an example"
    return Message(f"{error}, as in {override}, which {origin}", key=lacking, overrides=(override,))


def contradiction(key: str, given: float, text: str) -> list[str]:
    """A warning, if the file mentions one value and the user has given another."""
    values = stated(text, key)
    if len(values) != 1 or abs(values[0] - given) <= 0.01 * given:
        return []
    return [f"network.{key} is {given:g}, and the file mentions {values[0]:g}; check which is right"]


def stated_source(text: str, buses: Iterable[str]) -> str | None:
    """The bus that the text calls the source, if it names just one."""
    source = "(?:source|slack|swing|substation|reference)"
    bus = r"(?:bus|node)\s*(?:no\.?\s*)?"
    named = set()
    for form in (
        rf"{source} ?(?:{bus})?(?:is at|is|at|[=:])? ?(?:{bus})?(\w+)",
        rf"{bus}(\w+) ?(?:is|[=:(]) ?(?:the )?{source}",
    ):
        named |= set(re.findall(rf"\b{form}\b(?![.,/]\d| ?k?V)", text, re.IGNORECASE))
    named &= set(buses)
    return named.pop() if len(named) == 1 else None


def stated_unit(text: str, units: Iterable[str]) -> str | None:
    """The one of these units that the text says figures are in, as in "loads in MW"."""
    found = []
    for unit in filter(None, units):
        if re.search(rf"(?:\b(?:in|em|en)\s+|[(\[])(?:{_SPELT.get(unit, unit)})(?!\w)", text, re.IGNORECASE):
            found.append(unit)
    return found[0] if len(found) == 1 else None
