from pathlib import Path

import pytest

from expt.problems.siting import fast
from expt.solvers import driver
from tests.support import run

SMALL = ["solver=csa", "scenario=2", "solver.iterations=60", "polish=false"]


@pytest.mark.slow
def test_a_float_parameter_a_price_or_the_seed_compiles_nothing_anew(monkeypatch):
    driver.make_room_for_code()
    monkeypatch.setattr(driver, "is_short_of_mappings", lambda: False)  # whatever earlier tests have compiled
    traces, price = [], fast.price
    monkeypatch.setattr(fast, "price", lambda *arguments: traces.append(1) or price(*arguments))
    run(*SMALL, "solver.population=17")
    first = len(traces)
    run(*SMALL, "solver.population=17", "solver.flight_length=1", "seed=9", "solver.iterations=7", "cost.hours=9")
    assert len(traces) == first > 0
    run(*SMALL, "solver.population=18")
    assert len(traces) > first


@pytest.mark.slow
def test_each_repeat_equals_that_seed_alone_however_it_is_chunked(monkeypatch):
    repeats = run(*SMALL, "seed=4", "repeats=3").tables["repeats"]
    monkeypatch.setattr(driver, "CHUNK_S", 0.0)
    assert list(repeats["total_cost"]) == [run(*SMALL, f"seed={seed}").total_cost for seed in (4, 5, 6)]
    assert repeats["total_cost"].nunique() == 3


def test_a_seed_may_be_any_size():
    assert run(*SMALL, f"seed={2**70}").plan != run(*SMALL, "seed=0").plan


def test_evaluations_and_convergence_are_counted():
    result = run(*SMALL)
    totals = result.history["total_cost"]
    assert result.evaluations == 100 * 61
    assert result.convergence_iteration == totals.idxmin()


def test_a_time_limit_ends_a_search_that_would_never_end():
    result = run(*SMALL, "solver.iterations=1000000000", "time_limit_s=0.3")
    assert result.feasible
    assert result.iterations < 10**9


def test_a_fast_price_that_disagrees_is_called_a_bug(monkeypatch):
    price = fast.price
    monkeypatch.setattr(
        fast, "price", lambda *arguments: (batch := price(*arguments))._replace(parts=batch.parts + 1000)
    )
    with pytest.raises(AssertionError, match="This is a bug"):
        run(*SMALL, "solver.population=19")


@pytest.mark.slow
def test_a_long_sweep_gives_back_the_mappings_of_its_compiled_code(monkeypatch):
    def mappings():
        return len(Path("/proc/self/maps").read_text().splitlines())

    first = run(*SMALL)
    before = mappings()
    for crows in (5, 6, 7):
        run(*SMALL, f"solver.population={crows}")
    grown = mappings()
    monkeypatch.setattr(driver, "is_short_of_mappings", lambda: True)
    assert run(*SMALL).plan == first.plan
    assert mappings() < (before + grown) / 2
