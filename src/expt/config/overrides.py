"""From overrides as people type them to overrides that Hydra's grammar takes."""

import os
import re
from collections.abc import Sequence

from expt.errors import Message, overrides_in

# Their values are names and paths, in which spaces, commas, brackets and accents mean nothing special.
_AS_TYPED = re.compile(
    r"network\.(path|source|crs|columns\..+)|solver\.plan|cost\.(catalogue|committed)|tracking\.(uri|experiment)|tune\.(study|storage)"
    r"|hydra\.(run|sweep)\.dir"
)
_LISTS_OF_NAMES = re.compile(r"network\.header\..+|cost\.\w+_(lines|buses)")
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
# In a name, anything else that looks like an interpolation is taken as typed.
_INTERPOLATION = re.compile(r"\$\{((now|hydra|oc\.\w+):|(seed|scenario)\}|(network|cost|solver|hydra)\.)")
_SWEPT = ("network.path", "solver.plan", "network.source", "network.crs")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def quoted(text: str, interpolate: bool = False) -> str:
    """The text in Hydra's single quotes. Unless it is to `interpolate`, any ${…} in it stays as it is."""
    text = text if interpolate else re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    text = re.sub(r"(\\*)('|$)", r"\1\1\2", text)  # backslashes count double before a quote
    return "'" + text.replace("'", "\\'") + "'"


def _name(text: str) -> str:
    """The name in quotes, unless it is a number that is written back as typed: 7 and 1.5 are, 007 is not."""
    return text if re.fullmatch(rf"{_QUOTED}|0|[1-9]\d{{0,7}}(\.\d{{0,5}}[1-9])?", text, re.ASCII) else quoted(text)


def _names(text: str) -> str:
    items = re.findall(rf"\s*({_QUOTED}|[^,]*?)\s*(?:,|$)", text)
    return f"[{','.join(_name(item) for item in items if item)}]"


def literal(override: str, multirun: bool) -> str:
    """Quote a path, a name or the names in a list, unless the user has."""
    key = key_of(override)
    head, _, value = override.partition("=")
    if _LISTS_OF_NAMES.fullmatch(key) and re.fullmatch(r"\[.*\]", value):
        lists = re.split(r"\]\s*,\s*\[", value[1:-1]) if multirun else [value[1:-1]]
        return f"{head}={','.join(map(_names, lists))}"
    if not _AS_TYPED.fullmatch(key) or value == "null" or re.fullmatch(r"""(['"]).*\1""", value):
        return override
    sweeps = multirun and key in _SWEPT and not os.path.exists(value)
    if sweeps and re.fullmatch(r"(range|choice)\(.*\)", value):
        return override
    values = re.split(r",(?![^{]*\})", value) if sweeps else [value]
    interpolates = key.startswith("hydra.") or bool(_INTERPOLATION.search(value) and not os.path.exists(value))
    return f"{head}={','.join(quoted(each, interpolates) for each in values)}"


def is_name(key: str) -> bool:
    return bool(_AS_TYPED.fullmatch(key))


def as_typed(override: str) -> str:
    """An override of a job without the marks that were added for Hydra, where it reads the same without them."""
    bare = re.sub(r"^([^=]*)='([^'\\]*)'$", r"\1=\2", override)
    return (bare if literal(bare, False) == override else override).removeprefix("++")


def rejoined(words: Sequence[str]) -> list[str]:
    """The words of a command, with a name or a list that the shell split at its spaces made whole again."""
    found: list[str] = []
    has_path = "network.path" in map(key_of, words)
    for word in words:
        last = found[-1] if found and "=" in found[-1] and not found[-1].startswith("-") else ""
        is_bare = not re.match(r"--?[a-z]|~|[+\w./@]+=", word)
        is_the_file = not has_path and key_of(last).partition(".")[0] != "solver" and os.path.exists(word)
        in_a_name = _AS_TYPED.fullmatch(key_of(last)) and not is_the_file
        if is_bare and (in_a_name or last.count("[") > last.count("]")):
            found[-1] += f" {word}"
        else:
            found.append(word)
    return found


def _respelt(word: str, wrong: str, right: str) -> str:
    """A word of the command with a key or a value spelt rightly. It is empty if the key is dropped."""
    key, equals, value = word.lstrip("+").partition("=")
    if word.startswith("-"):
        return word
    if key == wrong or (equals and key.startswith(f"{wrong}.")):
        return right + word.lstrip("+").removeprefix(wrong) if right else ""
    if right and wrong in [value, *value.split(",")]:
        values = [right] if value == wrong else [right if each == wrong else each for each in value.split(",")]
        return f"{key}={','.join(values)}"
    return word


def amended(words: Sequence[str], messages: Sequence[Message]) -> list[str]:
    """The words of a command, with what these messages offer."""
    found = list(words)
    for message in messages:
        if message.respelling:
            found = [new for word in found if (new := _respelt(word, *message.respelling))]
    for override in overrides_in(messages):
        override = " ".join(override.splitlines())
        same = [word for word in found if "=" in word and key_of(word) == key_of(override)]
        found = [override if word in same else word for word in found] if same else [*found, override]
    return found
