"""From overrides as people type them to overrides that Hydra's grammar takes."""

import re
from pathlib import Path

# Their values are names and paths, in which spaces, commas, brackets and accents mean nothing special.
_AS_TYPED = re.compile(
    r"network\.(path|columns\..+)|solver\.plan|tracking\.(uri|experiment)|tune\.(study|storage)"
    r"|hydra\.(run|sweep)\.dir"
)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def quoted(text: str, interpolate: bool = False) -> str:
    text = text if interpolate else re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def literal(override: str, multirun: bool) -> str:
    """Quote a path or a name, unless the user has."""
    key, (head, _, value) = key_of(override), override.partition("=")
    if not _AS_TYPED.fullmatch(key) or value == "null" or re.fullmatch(r"""(['"]).*\1""", value):
        return override
    sweeps = multirun and key in ("network.path", "solver.plan") and not Path(value).exists()
    values = value.split(",") if sweeps else [value]
    return f"{head}={','.join(quoted(each, interpolate=key.startswith('hydra.')) for each in values)}"
