"""Names that version 0.2 had still work."""

from importlib import import_module

import pytest

import expt
from expt.released import FOLDERS

MODULES = [
    f"{package}.{file.stem}"
    for package, folder in FOLDERS.items()
    for file in sorted(folder.glob("*.py"))
    if file.stem not in ("__init__", "methods")
]


@pytest.mark.parametrize("name", ["expt", *MODULES])
def test_a_module_has_every_name_that_it_lists(name):
    module = import_module(name)
    assert [each for each in getattr(module, "__all__", ()) if not hasattr(module, each)] == []


def test_a_problem_answers_to_its_earlier_methods():
    problem = expt.load(["network=matpower", "cost=reconfiguration", "cost.min_voltage_pu=0.95"])
    found = problem.appraise(problem.standing())
    assert found.total == pytest.approx(202.68, abs=0.01)  # Baran and Wu (1989)
    assert found.broken == []
    assert "bus 18 is at 0.9131 pu" in found.tolerated[0]


def test_a_program_can_still_ask_whether_a_file_is_electrical():
    from expt.formats.kinds import is_electrical
    from tests.support import ROOT

    assert is_electrical({"path": str(ROOT / "examples/village")}) is True
    assert is_electrical({"path": str(ROOT / "examples/siting/valley.xlsx")}) is False
