"""Each small input has the outcome that tests/inputs/expected.json gives it."""

import json

import pytest

import expt
from tests.support import ROOT, run

INPUTS = ROOT / "tests/inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())
TOLERANCES = {
    "loss_kw": 1e-4,
    "total_cost": 0.016,
    "min_voltage_pu": 2e-5,
    "max_voltage_pu": 2e-5,
    "max_loading_percent": 2e-3,
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_layout_gives_its_outcome(name):
    case = EXPECTED[name]
    overrides = ["network=file", f"network.path={INPUTS / case['path']}", "cost=check", *case["overrides"]]
    if "plan" in case:
        overrides += ["solver=evaluate", f"solver.plan={INPUTS / case['plan']}"]
    try:
        result = run(*overrides)
    except expt.InputError as error:
        assert (case.get("refusal_names") or case["or_refusal_names"]) in str(error)
        assert "advice_omits" not in case or case["advice_omits"] not in str(error)
        return
    assert "refusal_names" not in case
    found = {"total_cost": result.total_cost}
    if result.measures:
        found["loss_kw"] = result.measures["loss_kw"][0]
        found["min_voltage_pu"] = min(result.measures["min_voltage_pu"])
        found["max_voltage_pu"] = max(result.measures["max_voltage_pu"])
        found["max_loading_percent"] = max(result.measures["max_loading_percent"])
    expected = {key: pytest.approx(case[key], abs=within) for key, within in TOLERANCES.items() if key in case}
    assert expected and {key: found[key] for key in expected} == expected
    assert "says" not in case or any(case["says"] in warning for warning in result.warnings)
