"""Paths that few runs take."""

import io
import math
import sys

import pytest

import expt
from expt.interrupts import Abandoned, Interrupt
from expt.output import terminal
from expt.problems.base import Problem, Reportable
from expt.problems.electrical import Electrical
from tests.support import folder, run

CASE33 = ["network=matpower", "network.case=case33bw"]
LOADS = "load,x_km,y_km,p_kw|a,0,0,100|b,9,0,250|c,5,5,50"


def test_a_network_with_only_a_forecast_is_checked_with_its_first_stage():
    tables = folder(lines="from_bus,to_bus,r_ohm,x_ohm|A,B,1,1", stages="stage,bus,p_kw,q_kvar|1,B,100,0|2,B,300,0")
    result = run(*tables, "network.kv=11", "network.source=A", "cost=check")
    assert result.total_cost == pytest.approx(100**2 / 11**2 / 1000, rel=0.005)  # P² R / V², in kW
    assert "those of stage 1" in result.warnings[0]


@pytest.mark.parametrize(("key", "cure"), [("p_kww", "did you mean network.columns.p_kw?"), ("zzz", "docs/tables.md")])
def test_a_column_that_is_not_one_of_ours_is_refused(command, key, cure):
    status, printed = command(*folder(loads=LOADS), f"network.columns.{key}=p_kw", "cost=siting")
    assert status == 2 and cure in printed


def test_a_last_row_of_sums_with_no_name_is_no_load():
    result = run(*folder(loads=f"{LOADS}|,,,400"), "cost=siting")
    assert list(result.tables["assignment"]["load"]) == ["a", "b", "c"]
    assert any("taken for a total" in note for note in result.notes)


@pytest.mark.slow
def test_the_polish_takes_a_poor_plan_of_generators_to_the_known_optimum():
    result = run(*CASE33, "cost=generation", "solver=csa", "solver.iterations=1", "solver.population=4")
    assert result.search_cost > 105
    assert list(result.plan["generators"]) == ["6"]
    assert result.total_cost == pytest.approx(103.97, abs=0.01)


def test_a_long_run_shows_its_best_cost_on_a_terminal(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(terminal, "LONG_RUN_S", 0)
    monkeypatch.setenv("TERM", "xterm")
    with terminal.progress_bar("searching", "USD", True) as update:
        update(0.25, math.nan)
        update(0.5, 1234567)
    assert "best 1,234,567 USD" in screen.getvalue()


def test_only_our_own_signal_is_hushed_in_a_finaliser(monkeypatch):
    class Failing:
        def __init__(self, error):
            self.error = error

        def __del__(self):
            raise self.error

    reported = []
    monkeypatch.setattr(sys, "unraisablehook", lambda dropped: reported.append(dropped.exc_type))
    with Interrupt().catching():
        Failing(Abandoned)
        Failing(ValueError)
    assert reported == [ValueError]


def test_a_problem_of_one_s_own_needs_no_map_works_marks_or_encode():
    problem = expt.load([*CASE33, "cost=check"])
    assert Reportable.coordinate_frame(problem) is None
    assert Electrical.works(problem, None) == Electrical.marks(problem, None) == {}
    with pytest.raises(NotImplementedError, match="needs a polish of its own"):
        Problem.encode(problem, None)


def test_the_package_lists_the_names_that_it_loads_late():
    assert {"solve", "sweep", "tune", "Result"} <= set(dir(expt))
