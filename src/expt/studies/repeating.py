"""Running again what made a run folder."""

from pathlib import Path

from expt.config.schema import Config
from expt.output.folder import read_record, versions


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
