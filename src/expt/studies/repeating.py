"""Running again what made a run folder."""

import math
from contextlib import suppress
from pathlib import Path

from expt.config.schema import Config
from expt.errors import InputError
from expt.output.folder import read_record, read_result, versions
from expt.output.wording import amount
from expt.solvers.result import Result


def differences(folder: Path, config: Config) -> list[str]:
    """What is not as it was, and so could change the result."""
    record, found = read_record(folder), []
    if record.get("input_sha256") != config.network.fingerprint():
        found.append(
            f"the input is not the one that made {folder}, so the result may differ; restore it to repeat the "
            "run exactly"
        )
    now = versions()
    if changed := [
        f"{name} was {was} and is {now.get(name)}"
        for name, was in record.get("versions", {}).items()
        if now.get(name) != was
    ]:
        found.append(
            f"{', '.join(changed)}, so the result may differ; install those versions to repeat the run exactly"
        )
    return found


def disagreement(folder: Path, again: Result) -> list[str]:
    with suppress(InputError):
        stored = read_result(folder).total_cost
        if math.isfinite(stored) and not math.isclose(stored, again.total_cost, rel_tol=1e-9):
            return [
                f"{folder} holds a plan of {amount(stored, again.unit)}, so this is not the same run: a key, the input "
                "or the code differs, or a time limit cut one of them short"
            ]
    return []
