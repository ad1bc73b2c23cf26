"""Whose prices a plan has, in which currency, and what it is said to save."""

import re

import pandapower.networks as pn
import pytest

import expt
from tests.nets import saved
from tests.support import folder, run

OVERLOADED = {
    "buses": "bus,p_kw,q_kvar|A,0,0|B,5000,0",
    "lines": "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|a,A,B,2,0.5,0.3,100",
}
KEYS = ["network.kv=20", "network.source=A", "cost=reinforcement"]
CABLES = (
    "name,max_kv,r_ohm_per_km,x_ohm_per_km,max_current_a,trench_per_km,price_per_km{}|cabo,24,0.2,0.1,300,6e5,3e5{}"
)
IN_REAIS = CABLES.format(",currency", ",BRL")


@pytest.mark.parametrize(("cables", "keys"), [(IN_REAIS, []), (CABLES.format("", ""), ["cost.currency=BRL"])])
def test_prices_in_another_currency_are_not_undercut_by_the_defaults(command, cables, keys):
    _, printed = command(*folder(**OVERLOADED, cable_types=cables), *KEYS, *keys)
    assert "Total 1,800,000 BRL" in printed and "by your own cables" in printed
    assert "German" not in printed and "not used" not in printed and "warning" not in printed


def test_a_default_that_must_stand_in_for_a_price_in_another_currency_is_named():
    assert (
        "defaults in EUR, and are counted as BRL" in run(*folder(**OVERLOADED), *KEYS, "cost.currency=BRL").warnings[0]
    )


def test_two_currencies_are_refused():
    with pytest.raises(expt.InputError, match=r"cost\.currency=BRL"):
        run(*folder(**OVERLOADED, cable_types=IN_REAIS), *KEYS, "cost.currency=CHF")


def test_the_planned_network_keeps_the_catalogue_and_the_currency():
    run(*folder(**OVERLOADED, cable_types=IN_REAIS), *KEYS, "hydra.run.dir=out")
    later = run("network=file", "network.path=out/network", "cost=reinforcement", "cost.max_loading_percent=40")
    assert (later.total_cost, later.unit) == (1_800_000, "BRL")


@pytest.mark.slow
def test_no_saving_is_claimed_against_a_rule_of_thumb_that_finds_no_plan(command):
    keys = [*saved(pn.mv_oberrhein()), "cost=reinforcement"]
    assert not run(*keys, "solver=rules").feasible
    status, printed = command(*keys, "solver.effort=0.1")
    assert status == 0 and "finds no feasible plan" in printed and "saves" not in printed


def test_the_capacitors_saving_is_money_and_has_no_penalty_in_it(command):
    keys = ["network=baran69", "cost=capacitors_taps"]
    _, printed = command(*keys, "solver.effort=0.1", "hydra.run.dir=out")
    before, after = run(*keys, "solver=evaluate").costs, expt.read_result("out").costs
    assert before["voltage_violations"] > after["voltage_violations"]
    [saving] = re.findall(r"to save ([\d,]+)", printed)
    assert float(saving.replace(",", "")) == pytest.approx(before["losses"] - after["losses"], abs=1)
