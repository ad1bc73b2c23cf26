"""Running again what made a run folder."""

import math
from contextlib import suppress
from pathlib import Path

from expt.config.provenance import own_files_sha256, versions
from expt.config.schema import Config
from expt.errors import InputError
from expt.output.folder import stored_result
from expt.output.ownership import read_record
from expt.output.wording import amount
from expt.solvers.result import Result


def differences(folder: Path, config: Config) -> list[str]:
    """What is not as it was, and so could change the result."""
    record = read_record(folder)
    found = []
    if record.get("input_sha256") != config.input_sha256:
        found.append(
            f"the input is not the one that made {folder}, so the result may differ; restore it to repeat the "
            "run exactly"
        )
    if "own_files_sha256" in record and record["own_files_sha256"] != own_files_sha256(config):
        found.append(f"a catalogue, a plan or code of your own is not as it was for {folder}, so the result may differ")
    now = versions()
    before = record.get("versions", {})
    changed = [f"{name} was {was} and is {now.get(name)}" for name, was in before.items() if now.get(name) != was]
    if changed:
        found.append(
            f"{', '.join(changed)}, so the result may differ; install those versions to repeat the run exactly"
        )
    return found


def stored_total(folder: Path) -> float:
    with suppress(InputError):
        return stored_result(folder).total_cost
    return math.nan


def disagreement(folder: Path, stored: float, again: Result) -> list[str]:
    if not math.isfinite(stored) or math.isclose(stored, again.total_cost, rel_tol=1e-9):
        return []
    return [
        f"{folder} holds a plan of {amount(stored, again.unit)}, so this is not the same run: a key, the input "
        "or the code differs, or a time limit cut one of them short"
    ]
