"""Recording runs in MLflow, through the recorder process."""

import atexit
import json
import math
import os
import re
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import expt
from expt.config.identity import flatten
from expt.interrupts import Abandoned, Interrupt

if TYPE_CHECKING:  # the recorder is started before anything slow is imported
    from expt.config.schema import Config
    from expt.solvers.result import Result

MOST_CURVE_POINTS = 100
RECORDING_GRACE_S = 6.0
_process: subprocess.Popen[str] | None = None
_used = False


def start_recorder() -> subprocess.Popen[str]:
    """One recorder serves the whole program. Start it early: it needs seconds to load."""
    global _process
    if _process is None or _process.poll() is not None:
        _process = subprocess.Popen(
            [sys.executable, "-P", "-m", "expt.output.recorder"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,  # out of the reach of Ctrl-C
        )
    return _process


@atexit.register
def _dismiss_recorder() -> None:
    if _process and _process.stdin:
        if not _used:
            _process.kill()
        with suppress(OSError, subprocess.TimeoutExpired):
            _process.stdin.close()
            _process.wait(5)


def _send(message: dict[str, Any]) -> None:
    global _used
    _used, pipe = True, start_recorder().stdin
    assert pipe
    with suppress(OSError):
        print(json.dumps(message), file=pipe, flush=True)


def flush(key: str = "") -> tuple[str | None, list[str]]:
    """Wait for all that was sent to be recorded. Returns the MLflow id of the run `key`, and warnings."""
    if not (_process and _used):
        return None, []
    _send({"op": "sync", "key": key})
    answers = _process.stdout
    assert answers
    line = next((line for line in answers if line.startswith('{"id"')), None)
    answer: Any = json.loads(line) if line else {"id": None, "errors": [["", "its process ended", "run again"]]}
    warnings = []
    for uri, cause, cure in answer["errors"]:
        warnings.append(
            without_password(f"not recorded in MLflow at {uri} ({cause}). The results are saved all the same; ")
            + f"{cure}, or set tracking.enabled=false"
        )
    return answer["id"], warnings


def flush_in_time(interrupt: Interrupt) -> list[str]:
    """The warnings of `flush`. After a signal it waits only so long: the recorder then finishes by itself."""
    global _process
    try:
        return interrupt.waiting_for(flush, RECORDING_GRACE_S)[1]
    except Abandoned:
        if _process and _process.stdin:
            with suppress(OSError):
                _process.stdin.close()
        _process = None
        return []


def without_password(text: str) -> str:
    return re.sub(r"(://[^/:@\s]+):[^/@\s]+@", r"\1:***@", text)


def with_driver(url: str) -> str:
    """SQLAlchemy's default driver for PostgreSQL differs by version, so that of the `postgres` extra is named."""
    return re.sub("^postgres(ql)?://", "postgresql+psycopg://", url) if find_spec("psycopg") else url


def _address(given: str | None) -> dict[str, str]:
    """The recorder is in another folder, and so is told which one a relative address is from."""
    return {"uri": with_driver(given or os.environ.get("MLFLOW_TRACKING_URI") or "mlflow.db"), "folder": os.getcwd()}


def experiment_of(config: "Config", otherwise: str) -> str:
    return config.keys.tracking.experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME") or otherwise


@dataclass
class Record:
    """One MLflow run. Fill it in before it is closed."""

    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    status: str = "FINISHED"
    metrics: dict[str, float] = field(default_factory=dict)
    curve: list[tuple[int, float]] = field(default_factory=list)
    tags: dict[str, str] = field(default_factory=dict)
    files: Sequence[Path] = ()

    def take(self, result: "Result") -> None:
        names = ["total_cost", "search_cost", "lower_bound", "feasible", "convergence_iteration", "iterations"]
        self.metrics |= {name: getattr(result, name) for name in [*names, "evaluations", "runtime_s", "compile_s"]}
        self.metrics |= {f"cost.{part}": value for part, value in result.costs.items()}
        history = result.history
        # Denser at the start, where the curve falls.
        rows = sorted({round((len(history) - 1) * (k / MOST_CURVE_POINTS) ** 2) for k in range(MOST_CURVE_POINTS + 1)})
        self.curve = list(zip(history["iteration"].iloc[rows], history["total_cost"].iloc[rows], strict=True))
        self.status = "KILLED" if result.interrupted else self.status


@contextmanager
def recording(
    config: "Config", name: str, kind: str, parent: str | None = None, params: Mapping[str, Any] | None = None
) -> Iterator[Record]:
    """An MLflow run for as long as the block lasts. `parent` is a record's key or an MLflow id."""
    record, tracking = Record(), config.keys.tracking
    if not tracking.enabled:
        yield record
        return
    address = {"key": record.key} | _address(tracking.uri)
    unused = ("experiment.", "tune.space") if config.keys.tune.trials else ("experiment.", "tune.")
    values = {key: value for key, value in flatten(config.values).items() if not key.startswith(unused)}
    values |= params or {}
    tags = {"problem": config.cost.problem.name, "network": config.network.label, "solver": config.solver.name}
    opening = {
        "experiment": experiment_of(config, config.network.label),
        "name": name,
        "parent": parent,
        "params": {key: without_password(str(value)) for key, value in values.items()},
        "tags": tags
        | {"cost": config.cost.name, "version": expt.__version__, "kind": kind, "mlflow.source.name": "expt"},
    }
    _send({"op": "open", "start_ms": int(time.time() * 1000)} | address | opening)
    try:
        yield record
    except BaseException as error:
        record.status = "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED"
        record.tags["error"] = str(error)
        raise
    finally:
        closing = {
            "status": record.status,
            "metrics": {k: float(v) for k, v in record.metrics.items() if v is not None and math.isfinite(v)},
            "curve": [(int(step), float(value)) for step, value in record.curve if math.isfinite(value)],
            "tags": record.tags,
            "files": [str(file.absolute()) for file in record.files],
        }
        _send({"op": "close", "end_ms": int(time.time() * 1000)} | address | closing)
