"""The upgrade of stored configs, and whether two configs are the same experiment."""

import pytest
import yaml

from expt.config import upgrade
from expt.config.checks import check
from expt.config.composition import Composer
from expt.config.identity import PROBLEM, RUN, differences, identity_of
from tests.support import ROOT

STORED = ROOT / "tests/stored"


def stored(place):
    return yaml.safe_load((STORED / place / "config.yaml").read_text(encoding="utf-8"))


def todays(*overrides):
    return check(Composer().compose(overrides)).values


def changed(one, other, keys=RUN):
    return differences(identity_of(one, "", keys), identity_of(other, "", keys))


@pytest.mark.parametrize("place", sorted(STORED.glob("release_*/runs/*")), ids=lambda place: place.name)
def test_an_upgraded_config_is_the_same_experiment_and_needs_no_second_upgrade(place):
    once = upgrade.upgraded(stored(place))
    assert changed(stored(place), once) == {}
    assert upgrade.upgraded(once) == once


def test_a_config_of_each_release_is_the_experiment_that_its_command_makes_today():
    typed = todays("solver=csa", "solver.iterations=20", "repeats=2", "tracking.enabled=false")
    assert changed(stored("release_0_1_0/runs/siting_csa"), typed) == {}
    assert changed(stored("release_0_2_0/runs/siting"), typed) == {}


def test_a_default_that_has_changed_is_a_difference():
    typed = todays("solver=scatter", "solver.iterations=3", "solver.psize=50")
    assert changed(stored("release_0_1_0/runs/expansion_scatter"), typed) == {
        "cost.through_unbuilt": (True, False),
        "cost.search_substations": (False, True),
    }


def test_the_solver_and_the_seed_make_another_run_of_the_same_problem():
    one, other = todays("solver=csa"), todays("solver=csa", "seed=4", "solver.population=7")
    assert changed(one, other, PROBLEM) == {}
    assert changed(one, other) == {"seed": (0, 4), "solver.population": (100, 7)}
    assert differences(identity_of(one, "a", PROBLEM), identity_of(one, "b", PROBLEM))


def test_a_required_key_of_a_later_release_reaches_the_costs_that_have_it(monkeypatch):
    added = upgrade.Added("cost", "new_key", 3, "expt.operation.planning.Planning")
    monkeypatch.setattr(upgrade, "STEPS", [*upgrade.STEPS, upgrade.Step("9.0", {}, [added])])
    assert upgrade.upgraded(stored("release_0_2_0/runs/reinforcement"))["cost"]["new_key"] == 3
    assert "new_key" not in upgrade.upgraded(stored("release_0_2_0/runs/siting"))["cost"]


@pytest.mark.parametrize("cost", ["check", "reconfiguration", "expansion"])
def test_a_config_from_before_outages_is_the_same_experiment_only_without_them(cost):
    old = stored(f"release_0_2_0/runs/{cost}")
    assert not any("outage" in key for key in changed(old, todays(f"cost={cost}"), PROBLEM))
    assert upgrade.upgraded(old)["cost"]["outages"] is False
    if cost != "expansion":
        assert changed(old, todays(f"cost={cost}", "cost.outages=true"), PROBLEM)["cost.outages"] == (False, True)
