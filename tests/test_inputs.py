"""Each small input has the outcome that tests/inputs/expected.json gives it."""

import json

import pytest
from support import ROOT, run

import expt

INPUTS = ROOT / "tests/inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_each_layout_gives_its_outcome(name):
    case = EXPECTED[name]
    overrides = ["network=file", f"network.path={INPUTS / case['path']}", "cost=check", *case["overrides"]]
    if "refusal_names" in case:
        with pytest.raises(expt.InputError, match=case["refusal_names"]):
            run(*overrides)
    elif "loss_kw" in case:
        assert run(*overrides).measures["loss_kw"][0] == pytest.approx(case["loss_kw"], abs=1e-4)
    else:
        assert run(*overrides).total_cost == pytest.approx(case["total_cost"], rel=1e-3)
