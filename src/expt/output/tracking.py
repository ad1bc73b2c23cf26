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
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from expt.config.identity import flatten
from expt.interrupts import Abandoned, Interrupt
from expt.shipped import VERSION

if TYPE_CHECKING:  # the recorder is started before anything slow is imported
    from expt.config.schema import Config, Tracking
    from expt.solvers.result import Result

Answer = TypeVar("Answer")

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
    _used = True
    pipe = start_recorder().stdin
    assert pipe
    with suppress(OSError):
        print(json.dumps(message), file=pipe, flush=True)


def _sync(message: dict[str, Any]) -> Any:
    """The recorder's answer, once it has done all that was sent before."""
    assert _process
    _send(message)
    answers = _process.stdout
    assert answers
    line = next((line for line in answers if line.startswith('{"id"')), None)
    return json.loads(line) if line else {"id": None, "errors": [["", "its process ended", "run again"]]}


def flush(key: str = "") -> tuple[str | None, list[str]]:
    """Wait for all that was sent to be recorded. Returns the MLflow id of the run `key`, and warnings."""
    if not (_process and _used):
        return None, []
    answer = _sync({"op": "sync", "key": key})
    warnings = []
    for uri, cause, hint in answer["errors"]:
        warnings.append(
            without_password(f"not recorded in MLflow at {uri} ({cause}). The results are saved all the same; ")
            + f"{hint}, or set tracking.enabled=false"
        )
    return answer["id"], warnings


def _in_time(wait: Callable[[], Answer], interrupt: Interrupt) -> Answer | None:
    """The answer of `wait`. After a signal it is None if that takes long: the recorder then finishes by itself."""
    global _process
    try:
        return interrupt.waiting_for(wait, RECORDING_GRACE_S)
    except Abandoned:
        if _process and _process.stdin:
            with suppress(OSError):
                _process.stdin.close()
        _process = None
        return None


def flush_in_time(interrupt: Interrupt) -> list[str]:
    """The warnings of `flush`."""
    flushed = _in_time(flush, interrupt)
    return flushed[1] if flushed else []


def home_of(record: "Record", interrupt: Interrupt) -> tuple[str, str] | None:
    """The URI of the store and the id of the experiment in which it was recorded, if it was."""
    if not (_process and _used):
        return None
    answer = _in_time(partial(_sync, {"op": "find", "key": record.key}), interrupt)
    return (answer["uri"], answer["id"]) if answer and answer["id"] else None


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
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # by metric
    tags: dict[str, str] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)  # those that are known only at its end
    files: Sequence[Path] = ()
    is_sent: bool = False

    def take(self, result: "Result") -> None:
        if not self.is_sent:
            return
        from expt.output import metrics

        self.metrics |= metrics.of_run(result)
        self.curves = metrics.curves_of([result])
        if result.interrupted:
            self.status = "KILLED"


def _as_params(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: without_password(str(value)) for key, value in values.items()}


def _config_params(values: Mapping[str, Any], is_study: bool) -> dict[str, Any]:
    unused = ("experiment.", "tune.space") if is_study else ("experiment.", "tune.")
    return {key: value for key, value in flatten(values).items() if not key.startswith(unused)}


@contextmanager
def _recording(
    tracking: "Tracking",
    experiment: str,
    name: str,
    parent: str | None,
    params: Mapping[str, Any],
    tags: Mapping[str, str],
) -> Iterator[Record]:
    record = Record(is_sent=tracking.enabled)
    if not tracking.enabled:
        yield record
        return
    address = {"key": record.key} | _address(tracking.uri)
    opening = {
        "experiment": experiment,
        "name": name,
        "parent": parent,
        "params": _as_params(params),
        "tags": {**tags, "version": VERSION, "mlflow.source.name": "expt"},
    }
    _send({"op": "open", "start_ms": int(time.time() * 1000)} | address | opening)
    try:
        yield record
    except BaseException as error:
        record.status = "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED"
        record.tags["error"] = without_password(str(error))
        raise
    finally:
        closing = {
            "status": record.status,
            "metrics": {k: float(v) for k, v in record.metrics.items() if v is not None and math.isfinite(v)},
            "points": [
                (name, int(step), float(value))
                for name, curve in record.curves.items()
                for step, value in curve
                if math.isfinite(value)
            ],
            "tags": record.tags,
            "params": _as_params(record.params),
            "files": [str(file.absolute()) for file in record.files],
        }
        _send({"op": "close", "end_ms": int(time.time() * 1000)} | address | closing)


def recording(
    config: "Config",
    name: str,
    kind: str,
    parent: str | None = None,
    params: Mapping[str, Any] | None = None,
    tags: Mapping[str, str] | None = None,
) -> AbstractContextManager[Record]:
    """An MLflow run for as long as the block lasts. `parent` is a record's key or an MLflow id."""
    values = _config_params(config.values, bool(config.keys.tune.trials)) | dict(params or {})
    labels = {
        "kind": kind,
        "problem": config.cost.problem.name,
        "network": config.network.label,
        "cost": config.cost.name,
        "solver": config.solver.name,
    }
    if config.keys.experiment:
        labels["experiment"] = config.keys.experiment.name
    experiment = experiment_of(config, config.network.label)
    return _recording(config.keys.tracking, experiment, name, parent, values, labels | dict(tags or {}))


def record_refusal(
    tracking: "Tracking", name: str, parent: str, values: Mapping[str, Any], tags: Mapping[str, str], error: str
) -> None:
    """The run of a sweep's job that failed before it had a problem to solve. `tracking` names its experiment."""
    assert tracking.experiment
    params = _config_params(values, is_study=False)
    with _recording(tracking, tracking.experiment, name, parent, params, {**tags, "kind": "run"}) as record:
        record.status = "FAILED"
        record.tags["error"] = without_password(error)


def _tell(config: "Config", op: str, record: Record, details: Mapping[str, Any]) -> None:
    if config.keys.tracking.enabled:
        _send({"op": op, "key": record.key} | _address(config.keys.tracking.uri) | dict(details))


def mark_best(config: "Config", record: Record, among: Mapping[str, str], best: Mapping[str, str]) -> None:
    """Tag as best only the run with the tags `best`, of those with `among` in the open record's experiment."""
    _tell(config, "mark", record, {"among": among, "best": best})


def save_view(config: "Config", record: Record, name: str, view: Mapping[str, Any]) -> None:
    """Store a view of the list of runs in the open record's experiment."""
    _tell(config, "view", record, {"name": name, "view": view})
