"""Ways to run expt, and the cases to hold it to."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
import urllib.request
import warnings
from contextlib import closing, contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest

import expt

ROOT = Path(__file__).parents[1]
DATA = ROOT / "src/expt/networks/data"
# Public files that may not be passed on. docs/benchmarks.md says where they come from.
OUTSIDE = Path(os.environ.get("EXPT_PUBLIC_FILES", ROOT / "benchmarks/public")).absolute()
INPUTS = ROOT / "tests/inputs"
QUIET = ["tracking.enabled=false", "report=false"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def needs_outside(test):
    needed = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="needs the public files in EXPT_PUBLIC_FILES")
    return pytest.mark.slow(needed(test))


def reference(name):
    return json.loads((ROOT / "tests/reference" / f"{name}.json").read_text())


def run(*overrides):
    with warnings.catch_warnings(action="ignore"):
        result = expt.run([*QUIET, *map(str, overrides)])
    assert not any("bug" in line for line in result.warnings), result.warnings
    return result


def evaluate(plan, *overrides):
    Path("plan.json").write_text(json.dumps(plan))
    return run("solver=evaluate", "solver.plan=plan.json", *overrides)


def folder(name="net", **tables):
    """Write CSV tables, with | between rows, and return the overrides that read them."""
    Path(name).mkdir(exist_ok=True)
    for table, text in tables.items():
        Path(name, f"{table}.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return ["network=file", f"network.path={name}"]


def assert_prices_agree(problem, genes):
    batch = jax.jit(type(problem).price)(problem, np.asarray(genes))
    for genome, parts, penalty in zip(*jax.device_get(batch), strict=True):
        plain = problem.evaluate(problem.parse(problem.plan(genome), "plan"))
        assert plain.feasible == (penalty == 0)
        if not np.isnan(plain.total):
            assert list(plain.costs.values()) == pytest.approx(list(parts), rel=1e-6, abs=1e-3)


def spawn(*arguments, **options):
    line = [sys.executable, "-m", "expt", *map(str, arguments)]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except (OSError, sqlite3.Error):
            pass
        time.sleep(0.1)
    raise TimeoutError


def query(sql):
    with closing(sqlite3.connect("file:mlflow.db?mode=ro", uri=True)) as database:
        return database.execute(sql).fetchall()


def statuses():
    return [status for (status,) in query("select status from runs")]


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextmanager
def mlflow_server(*arguments):
    """A real MLflow server on loopback. Yields its address and a function that calls its API."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    light = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
    line = [sys.executable, "-m", "mlflow", *arguments, "--port", str(port), "--workers", "1"]
    server = subprocess.Popen(line, env=os.environ | light, start_new_session=True, stderr=subprocess.DEVNULL)

    def api(path, **body):
        data = json.dumps(body).encode() if body else None
        request = urllib.request.Request(f"{url}/api/2.0/mlflow/{path}", data, {"Content-Type": "application/json"})
        return json.load(_DIRECT.open(request, timeout=60))

    try:
        wait_for(lambda: _DIRECT.open(f"{url}/health", timeout=5))
        yield url, api
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@contextmanager
def opened(browser, path, **options):
    """A page that must make no console error, no dialog and no request."""
    page, trouble = browser.new_page(**options), []
    address = Path(path).absolute().as_uri()
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on(
        "request",
        lambda request: request.url == address or request.url.startswith("data:") or trouble.append(request.url),
    )
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.goto(address)
    assert trouble == []
    yield page
    assert trouble == []
    page.close()


def painted(page):
    """The live map's pixels, once it has been drawn."""
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate("document.querySelector('#map canvas').toDataURL()")


def assert_page_is_sound(browser, path):
    """It opens with no trouble, shows its plots and any map, and fits a phone. Returns its text."""
    with opened(browser, path, viewport={"width": 390, "height": 800}) as page:
        assert page.evaluate("document.images.length > 0 && [...document.images].every(i => i.naturalWidth > 0)")
        assert page.evaluate("document.querySelectorAll('script:not([type$=json])').length") == 1
        if page.locator("#map").count():
            whole = painted(page)
            page.click("#closer")
            assert painted(page) != whole
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.evaluate("[...document.scripts].forEach(script => script.remove())")
        return page.text_content("body")


CONDUCTORS = (
    "conductor,max_current_a,r_ohm_per_km,x_ohm_per_km,cost_usd_per_km|thin,100,0.6,0.4,10000|thick,200,0.2,0.3,25000"
)
# Small enough to enumerate. Bus S is a site for a second substation.
SMALL_GRID = {
    "buses": "bus,p_kw,q_kvar|A,0,0|S,0,0|1,900,300|2,700,400|3,1100,200|4,500,300",
    "lines": "line,from_bus,to_bus,length_km,conductor|a,A,1,2,thin|"
    "b,1,2,1,|c,A,2,3.5,|d,3,2,1.5,|e,3,4,1,|f,4,1,2.5,|g,S,3,0.5,",
    "substations": "bus,capacity_mva,cost_usd,existing|A,3,0,yes|A,6,50000,no|S,2,70000,no",
    "conductors": CONDUCTORS,
}


def grid_folder(cost="expansion", **tables):
    return [*folder(**SMALL_GRID | tables), "network.kv=11", f"cost={cost}"]
