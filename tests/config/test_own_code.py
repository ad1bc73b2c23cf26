"""The user's own code is the code that runs, and all of it is in its digest."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.support import run, spawn

SOLVER = """
import numpy as np
import expt
{at_top}

class Fixed(expt.BlackBoxSolver):
    def minimize(self, cost, n_genes, seed):
        {inside}
        cost(np.full(n_genes, GENE))
"""
IMPORTS = {
    "a constant": ("from knobs import GENE", "pass", "knobs.py"),
    "inside a function": ("", "from knobs import GENE", "knobs.py"),
    "through a package": ("", "from parts.first import GENE", "parts/knobs.py"),
}


def solver_folder(name, gene, imports="a constant"):
    """The keys that run a solver which prices one genome, and the file that holds its gene."""
    at_top, inside, knobs = IMPORTS[imports]
    Path(name, "solver").mkdir(parents=True)
    Path(name, "parts").mkdir()
    Path(name, "solver/fixed.yaml").write_text("_target_: fixed_gene.Fixed")
    Path(name, "fixed_gene.py").write_text(SOLVER.format(at_top=at_top, inside=inside))
    Path(name, "parts/first.py").write_text("from .knobs import GENE")
    Path(name, knobs).write_text(f"GENE = {gene}")
    return ["--config-dir", name, "solver=fixed", "budget=1"], Path(name, knobs)


@pytest.mark.slow
@pytest.mark.parametrize("imports", IMPORTS)
def test_a_job_is_kept_until_a_file_that_its_solver_imports_changes(imports):
    keys, knobs = solver_folder("mine", 0.25, imports)

    def is_kept():
        sweep = spawn(*keys, "-m", "tracking.enabled=false", "report=false", "hydra.sweep.dir=out")
        printed, _ = sweep.communicate()
        assert sweep.returncode == 0, printed
        return "they are kept" in printed

    assert [is_kept(), is_kept()] == [False, True]
    knobs.write_text("GENE = 0.5")
    assert not is_kept()


@pytest.mark.parametrize("imports", IMPORTS)
def test_two_folders_with_modules_of_one_name_each_run_their_own(imports):
    first, _ = solver_folder("first", 0.25, imports)
    second, _ = solver_folder("second", 0.5, imports)
    results = [run(*first), run(*second), run(*first)]
    shutil.rmtree("first")
    results.append(run(*second))
    for figure in ("total_cost", "source_sha256"):
        values = [getattr(result, figure) for result in results]
        assert values[0] == values[2] != values[1] == values[3]


@pytest.mark.filterwarnings("ignore:.*has changed since")
def test_code_that_was_edited_after_it_was_loaded_is_warned_of():
    keys, knobs = solver_folder("mine", 0.25, "inside a function")
    before = run(*keys)
    knobs.write_text("GENE = 0.5")
    stale = run(*keys)
    assert stale.total_cost == before.total_cost
    assert [warning.split()[0] for warning in stale.warnings] == [os.path.abspath(knobs)]
    importlib.reload(sys.modules["knobs"])
    fresh = run(*keys)
    assert fresh.total_cost != before.total_cost and fresh.warnings == []
