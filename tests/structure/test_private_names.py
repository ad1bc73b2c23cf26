"""What we lean on in Numba and Hydra that neither promises to keep."""

import re
from pathlib import Path

import numba
import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode

import expt
from expt.config import hydra_private
from expt.config.composition import Composer
from expt.search import jit

HOMES = {
    r"hydra\._|from hydra[\w.]* import .*\b_[a-z]": "config/hydra_private.py",
    r"\b_nrt\b|\._cache\b|no_cpython_wrapper|no_cfunc_wrapper|numba\.(core|_)": "search/jit.py",
}


def double(values):
    values[0] *= 2


def allocate(count):
    return np.zeros(count).sum()


@pytest.fixture
def own_kernels(monkeypatch, tmp_path):
    monkeypatch.setattr(jit, "_KERNELS", [])
    monkeypatch.setattr(jit, "_cache_of", lambda folder: tmp_path / "kernels")
    return tmp_path / "kernels"


@pytest.mark.parametrize(("pattern", "home"), HOMES.items(), ids=["hydra", "numba"])
def test_a_librarys_private_names_are_in_one_module(pattern, home):
    root = Path(expt.__file__).parent
    assert [path for path in root.rglob("*.py") if re.search(pattern, path.read_text("utf-8"))] == [root / home]


def test_a_kernel_has_no_runtime_to_allocate_with(own_kernels):
    with pytest.raises(numba.TypingError, match="Only accept returning of array passed into"):
        jit.kernel(allocate)(3)


def test_only_a_kernel_that_python_calls_gets_a_wrapper(own_kernels, monkeypatch):
    monkeypatch.setattr(jit, "_cache_of", lambda folder: None)
    outer, inner = jit.kernel(double), jit.inlined(double)
    for each in (outer, inner):
        jit.prepare(each, np.ones(1))
    outer_code, inner_code = (each.inspect_llvm(each.signatures[0]) for each in (outer, inner))
    assert "cpython" in outer_code and "cfunc" not in outer_code
    assert "cpython" not in inner_code and "alwaysinline" in inner_code


def test_a_damaged_cache_is_turned_off(own_kernels):
    values = np.ones(1)
    jit.prepare(jit.kernel(double), values)
    stored = list(own_kernels.rglob("*.nb?"))
    for path in stored:
        path.write_bytes(b"damaged")
    jit.prepare(again := jit.kernel(double), values)
    again(values)
    assert stored and values[0] == 2 and not list(own_kernels.rglob("*.nb?"))


def test_hydras_loader_composes_from_a_search_path(tmp_path):
    Composer()  # sets Hydra's version and resolvers
    (tmp_path / "size").mkdir()
    (tmp_path / "size/small.yaml").write_text("buses: 3")
    (tmp_path / "main.yaml").write_text("defaults: [size: small]")
    loader = hydra_private.ConfigLoaderImpl(hydra_private.create_config_search_path(str(tmp_path)))
    config = loader.load_configuration("main", ["+seed=4"], RunMode.RUN)
    assert (loader.get_group_options("size"), config.size.buses, config.seed) == (["small"], 3, 4)
    assert hydra_private.Callbacks(config).callbacks == []


def test_hydra_shows_a_config_through_our_loader_and_has_the_flags_that_we_read(capsys):
    hydra_private.Hydra("expt", Composer().loader).show_cfg("config", ["seed=4"], "job", "seed")
    flags = vars(hydra_private.get_args_parser().parse_args([]))
    assert capsys.readouterr().out == "4\n" and {"info", "package", "hydra_help", "shell_completion"} <= set(flags)


def test_hydras_sweeper_gives_every_combination_in_one_batch():
    parsed = OverridesParser.create().parse_overrides(["a=1,2", "b=range(3,5)"])
    jobs = [["a=1", "b=3"], ["a=1", "b=4"], ["a=2", "b=3"], ["a=2", "b=4"]]
    assert hydra_private.BasicSweeper.split_arguments(parsed, None) == [jobs]
