"""Where MLflow's records go. An address means what it means to MLflow, and a bare path is an SQLite database."""

import os
import uuid
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlparse
from urllib.request import url2pathname

WORKSPACES = ("databricks", "databricks-uc", "uc")  # addresses with no scheme


class Store(NamedTuple):
    uri: str  # for MLflow, with any path in full
    database: Path | None = None  # the file, if it is one of SQLite's

    def artifact_location(self) -> str | None:
        """Where a new experiment's files go, if MLflow's choice will not do: it reads the folder's path as a URL."""
        if self.database is None or not set("%?#") & set(str(self.database.parent)):
            return None
        return (self.database.parent / "mlruns" / uuid.uuid4().hex).as_uri()


def sqlite_store(database: Path, url: str = "sqlite://") -> Store:
    """SQLAlchemy says how a path is quoted in its URLs, as that differs between its versions."""
    from sqlalchemy import make_url

    return Store(make_url(url).set(database=str(database)).render_as_string(), database)


def store_at(uri: str, folder: str) -> Store:
    """The store at an address. A relative path goes from `folder`."""
    from sqlalchemy import make_url

    if uri.startswith("file:"):
        return Store(Path(os.path.abspath(Path(folder, url2pathname(urlparse(uri).path)))).as_uri())
    if uri.startswith("sqlite") and "://" in uri:
        url = make_url(uri)
        path = url.database or ":memory:"
        if path == ":memory:" or "uri" in url.query:  # SQLite reads the rest itself
            return Store(uri)
    elif uri in WORKSPACES or "://" in uri:
        return Store(uri)
    else:
        path = uri
        uri = "sqlite://"
    database = Path(folder, os.path.expanduser(path))
    return sqlite_store(database / "mlflow.db" if database.is_dir() else database, uri)
