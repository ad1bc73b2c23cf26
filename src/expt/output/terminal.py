"""What is printed. Users' text is printed as it is, never as markup."""

import math
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from expt.clock import Progress
from expt.output.wording import amount, cells, effort, heading, is_figures, parts_text, proof, verdict
from expt.solvers.result import Result

MAX_LINES = 12
MAX_ROWS = 60
LONG_RUN_S = 2.0
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def table_text(table: pd.DataFrame) -> str:
    columns = []
    for name in table:
        texts = [heading(str(name)), *cells(table[name])]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if is_figures(table[name]) else text.ljust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def table_start(table: pd.DataFrame) -> str:
    """The table, or its first rows if it is long."""
    if len(table) <= MAX_ROWS:
        return table_text(table)
    return f"{table_text(table.head(5))}\n… and {len(table) - 5:,} more rows, in the CSV file and the report"


def whereabouts(folder: Path) -> str:
    report = folder / "report.html"
    return f"Files: {folder}" + (f"   Report: {report}" if report.exists() else "")


def first_lines(lines: list[str], count: int = MAX_LINES) -> list[str]:
    """The start of a list, indented."""
    rest = [f"… and {len(lines) - count:,} more, in the run folder"] if len(lines) > count else []
    return [f"  {_CONTROL.sub(' ', line)}" for line in lines[:count] + rest]


def summary(
    title: str,
    result: Result,
    actions: list[str],
    beside: list[str],
    violations_heading: str,
    next_steps: dict[str, str],
) -> str:
    lines = [title + (" (interrupted: the best plan so far)" if result.interrupted else "")]
    lines += ["", *first_lines(actions or ["Nothing to build or change"]), ""]
    lines += [f"  {part:<20}{text:>16}" for part, text in parts_text(result).items()]
    lines += [verdict(result), *proof(result), *beside]
    if result.violations:
        # A warning, such as of a wrong unit, is often the true cause.
        causes = (
            result.violations
            if result.feasible
            else [f"warning: {each}" for each in result.warnings] + result.violations
        )
        lines += ["", "Limits exceeded:" if result.feasible else f"{violations_heading}:", *first_lines(causes)]
    lines += ["", *result.notes, effort(result)]
    lines += [f"{purpose}:\n  {command}" for purpose, command in next_steps.items()]
    if result.folder:
        lines.append(whereabouts(result.folder))
    return "\n".join(lines)


@contextmanager
def progress_bar(label: str, unit: str, shown: bool = True) -> Iterator[Progress]:
    """A bar that appears only on a terminal, and only once the run proves long."""
    if not (shown and sys.stderr.isatty()):
        yield lambda share, cost: None
        return
    from rich import console, progress

    columns = progress.TextColumn(label), progress.BarColumn(), progress.TaskProgressColumn()
    text = progress.TextColumn("{task.description}", markup=False)
    bar = progress.Progress(*columns, text, console=console.Console(stderr=True), transient=True)
    task = bar.add_task("", total=1)
    start = time.perf_counter()

    def update(share: float, cost: float) -> None:
        bar.update(task, completed=share, description="" if math.isnan(cost) else f"best {amount(cost, unit)}")
        if time.perf_counter() - start > LONG_RUN_S:
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def steps(lead: str, shown: bool) -> Iterator[Callable[[str], None]]:
    """Call what it yields as each step begins. Once the work proves long, each step is said in a line."""
    step = ""
    is_long = False

    def say() -> None:
        nonlocal is_long
        print(f"Writing {step}…" if is_long else f"{lead}. Writing {step}…", file=sys.stderr, flush=True)
        is_long = True

    def begin(what: str) -> None:
        nonlocal step
        step = what
        if is_long:
            say()

    notice = threading.Timer(LONG_RUN_S, say)
    if shown:
        notice.start()
    try:
        yield begin
    finally:
        notice.cancel()
