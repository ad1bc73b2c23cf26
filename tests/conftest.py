import gc
import os
import shutil
import sys
from importlib.metadata import version

import pytest
from hypothesis import HealthCheck, settings

from expt.cli import main
from expt.formats.fields import Fields

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
# Half of the tests' time would go to compiling. XLA stops at a flag that it does not know, hence the version.
if version("jaxlib").startswith("0.10.") and "fusion_emitters" not in (flags := os.environ.get("XLA_FLAGS", "")):
    os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 {flags}".strip()
if os.environ.get("CI"):  # elsewhere it would leave slower kernels in the user's cache
    os.environ.setdefault("NUMBA_OPT", "1")
gc.set_threshold(200_000, 20, 100)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck), database=None
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before tests are chosen by their markers
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys, monkeypatch):
    """Run the command in this process, without tracking or a report unless they are asked for."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["expt", "tracking.enabled=false", "report=false", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return call


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not path and not os.environ.get("CI"):
        pytest.skip("needs Chromium on PATH, or its path in CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def unclassed(monkeypatch):
    """For each table of a file that is then read, the fields that its format neither reads nor classes."""
    found, warn = {}, Fields.warn_of_unread

    def note(fields, tables):
        for table, rows in tables.items():
            others = [field for field in rows.frame if field not in rows.asked]
            found[table] = [f for f in others if not (fields.is_harmless(table, f) or fields.as_unread(table, f))]
        warn(fields, tables)

    monkeypatch.setattr(Fields, "warn_of_unread", note)
    return found
