"""The process that talks to MLflow. It reads one JSON message a line, and answers "sync" and "find".

As a process of its own it loads MLflow while the search runs, cannot take a result down with it, and
outlives a killed run for long enough to mark it so.
"""

import gc
import json
import logging
import os
import re
import sys
import threading
import time
from contextlib import nullcontext, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from expt.errors import driver_hint, is_disk_full
from expt.output.stores import Store, sqlite_store, store_at

LONGEST_VALUE = 6000
ENVIRONMENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "4"}


def _key(name: str) -> str:
    return re.sub(r"[^\w\-./ ]", "_", name)[:250]


def _params(message: dict[str, Any]) -> list[Any]:
    from mlflow.entities import Param

    return [Param(_key(name), value[:LONGEST_VALUE]) for name, value in message["params"].items()]


class Refused(Exception):
    """A store that cannot be used. Its arguments are the cause and the hint."""


def _reach(uri: str) -> None:
    """Connect once, or raise Refused. MLflow would go on trying a database for two minutes."""
    import sqlalchemy

    if uri.startswith(("sqlite", "postgres", "mysql", "mssql")):
        patience = {"connect_timeout": 10} if uri.startswith("postgres") and "timeout" not in uri else {}
        try:
            sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool, connect_args=patience).connect().close()
        except ImportError as error:
            raise Refused(f"its driver {error.name} is not installed", driver_hint(uri)) from None
        except sqlalchemy.exc.SQLAlchemyError as error:
            raise Refused(str(error), "check tracking.uri") from None


def _client(uri: str) -> Any:
    from mlflow import MlflowClient, __version__
    from mlflow.exceptions import MlflowException

    try:
        return MlflowClient(uri)
    except MlflowException as error:
        if uri.startswith("file:"):
            hint = "set MLFLOW_ALLOW_FILE_STORE=true, or give a database, as in tracking.uri=sqlite:///mlflow.db"
            raise Refused(str(error).partition(". Please")[0], hint) from None
        if "out-of-date database schema" not in str(error):  # MLflow says so of a newer one too
            raise
        hint = "if that was older, back it up and run `mlflow db upgrade` on its URI; if newer, upgrade MLflow"
        raise Refused(f"it was written by another version of MLflow than {__version__}", hint) from None


def _cause_and_hint(error: Exception, uri: str) -> tuple[str, str]:
    cause = str(error) or repr(error)
    hint = "check tracking.uri"
    if isinstance(error, Refused):
        cause, hint = error.args
    if is_disk_full(error) or "disk is full" in cause:
        return f"the disk of {os.getcwd()} is full", "free some space"
    if not isinstance(error, Refused) and "sqlite" in cause.lower() + uri:
        hint = "if the file is damaged, move it away"
    return cause.splitlines()[0][:160], hint


class Recorder:
    """Acts on the messages of output/tracking.py. Each method is named after the `op` that it serves."""

    def __init__(self) -> None:
        self.stores: dict[tuple[Store, str], tuple[Any, str]] = {}
        self.ids: dict[str, str] = {}
        self.homes: dict[str, tuple[str, str]] = {}  # each run's store, and its experiment's id
        self.running: dict[str, Any] = {}
        self.failed: set[tuple[str, str]] = set()  # the addresses that are given up until the next command
        self.errors: list[tuple[str, str, str]] = []

    def _store(self, store: Store, experiment: str) -> tuple[Any, str]:
        """A client of the store, and the experiment's id there. Both are made if need be."""
        from filelock import FileLock
        from mlflow.exceptions import MlflowException

        if (store, experiment) not in self.stores:
            uri, database = store
            if database:
                database.parent.mkdir(parents=True, exist_ok=True)
                os.chdir(database.parent)  # MLflow makes its default artifact folder in the current one
            # Two processes that create a database at once corrupt its migration.
            with FileLock(f"{database}.lock", timeout=300) if database else nullcontext():
                if database and not database.exists():
                    self._create(database)
                _reach(uri)
                client = _client(uri)
                if client.get_experiment_by_name(experiment) is None:
                    with suppress(MlflowException):  # another machine may have been first
                        kind = {"mlflow.experimentKind": "custom_model_development"}
                        client.create_experiment(experiment, store.artifact_location(), kind)
                found = client.get_experiment_by_name(experiment)
                if found is None or found.lifecycle_stage != "active":
                    hint = "restore it with `mlflow experiments restore`, or name another with tracking.experiment"
                    raise Refused(f'experiment "{experiment}" {"is deleted" if found else "cannot be made"}', hint)
                self.stores[store, experiment] = client, found.experiment_id
        return self.stores[store, experiment]

    @staticmethod
    def _create(database: Path) -> None:
        """Migrate under another name, so that a kill leaves no half-made database."""
        from mlflow import MlflowClient

        partial = database.with_name(f"{database.name}.partial")
        partial.unlink(missing_ok=True)
        uri = sqlite_store(partial).uri
        _reach(uri)
        MlflowClient(uri).search_experiments(max_results=1)
        partial.replace(database)

    def open(self, message: dict[str, Any]) -> None:
        os.chdir(message["folder"])
        store = store_at(message["uri"], message["folder"])
        client, experiment = self._store(store, message["experiment"])
        tags = message["tags"]
        if parent := message["parent"]:
            tags["mlflow.parentRunId"] = self.ids.get(parent, parent)
        run_id = client.create_run(experiment, message["start_ms"], tags, message["name"][:250]).info.run_id
        self.ids[message["key"]] = run_id
        self.running[message["key"]] = client
        self.homes[message["key"]] = (store.uri, experiment)
        client.log_batch(run_id, params=_params(message))

    def close(self, message: dict[str, Any]) -> None:
        from mlflow.entities import Metric, RunTag

        client = self.running[message["key"]]
        run_id = self.ids[message["key"]]
        now = message["end_ms"]
        metrics = [Metric(_key(name), value, now, 0) for name, value in message["metrics"].items()]
        metrics += [Metric(name, value, now, step) for name, step, value in message["points"]]
        tags = [RunTag(name, value[:LONGEST_VALUE]) for name, value in message["tags"].items()]
        client.log_batch(run_id, metrics, _params(message), tags)
        for file in message["files"]:
            client.log_artifact(run_id, file)
        client.set_terminated(run_id, message["status"], now)
        del self.running[message["key"]]

    def mark(self, message: dict[str, Any]) -> None:
        """Move the tag "best" to the runs that the message describes."""
        client = self.running[message["key"]]
        experiment = self.homes[message["key"]][1]

        def ids_with(tags: dict[str, str]) -> set[str]:
            wanted = " and ".join(f"tags.{name} = '{value}'" for name, value in (message["among"] | tags).items())
            return {run.info.run_id for run in client.search_runs([experiment], wanted)}

        best = ids_with(message["best"])
        for run_id in ids_with({"best": "true"}) - best:
            with suppress(Exception):  # another worker may have been first
                client.delete_tag(run_id, "best")
        for run_id in best:
            client.set_tag(run_id, "best", "true")

    def view(self, message: dict[str, Any]) -> None:
        """Save a view of the experiment's list of runs."""
        client = self.running[message["key"]]
        experiment = self.homes[message["key"]][1]
        client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{message['name']}", json.dumps(message["view"]))

    def _record(self, message: dict[str, Any]) -> None:
        address = (message["uri"], message["folder"])
        if address in self.failed:
            return
        on_open_runs = {"close": self.close, "mark": self.mark, "view": self.view}
        try:
            if message["op"] == "open":
                self.open(message)
            elif message["key"] in self.running:
                on_open_runs[message["op"]](message)
        except Exception as error:  # whatever goes wrong with MLflow costs a warning and no more
            self.failed.add(address)
            self.errors.append((message["uri"], *_cause_and_hint(error, message["uri"])))

    def handle(self, message: dict[str, Any]) -> None:
        if message["op"] == "sync":
            print(json.dumps({"id": self.ids.get(message["key"]), "errors": self.errors}), flush=True)
            self.errors = []
        elif message["op"] == "find":
            uri, experiment = self.homes.get(message["key"], (None, None))
            print(json.dumps({"id": None if self.errors else experiment, "uri": uri}), flush=True)
        else:
            self._record(message)
        if message["op"] == "sync" and not self.running:
            self.failed.clear()  # the next command of a long-lived program may find the server up again

    def abandon(self) -> None:
        """Mark the runs that are still open as killed."""
        for key, client in self.running.items():
            with suppress(Exception):
                client.set_terminated(self.ids[key], "KILLED", int(time.time() * 1000))


def main() -> None:
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    logging.disable(logging.WARNING)
    lines: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        # Drained at once, so that the sender never waits on a full pipe.
        for line in sys.stdin:
            lines.put(line)
        lines.put("")

    threading.Thread(target=listen, daemon=True).start()
    gc.set_threshold(200_000)  # collections during the import would take a fifth of its time
    import mlflow  # noqa: F401 (before the first message needs it)

    recorder = Recorder()
    try:
        while (line := lines.get()).endswith("\n"):
            with suppress(BrokenPipeError):
                recorder.handle(json.loads(line))
    finally:
        recorder.abandon()
    os._exit(0)


if __name__ == "__main__":
    main()
