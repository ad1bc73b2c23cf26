"""Measures, as a problem of one's own puts them together."""

import numpy as np
import pytest

import expt
from tests.support import run

CASE33 = ["network=matpower", "network.case=case33bw"]


def test_what_banks_and_generators_feed_in_adds_up():
    grid = expt.load([*CASE33, "cost=check"]).grid
    banks = expt.Banks.of(np.array([5, 9]), max_count=3, kvar=300, price=1)
    of_banks = banks.fed_in(grid, np.array([[2, 0], [1, 1]]), np.array([0, 1]))
    of_generators = expt.Generators(np.array([9]), np.array([800 + 0j])).fed_in(grid, np.array([1, 0.5]))
    both = of_banks.plus(of_generators).at([0, 1])
    assert both[:, [5, 9]] == pytest.approx(np.array([[0.6j, 0.8], [0.3j, 0.4 + 0.3j]]))
    assert np.count_nonzero(both) == 4


def test_generators_come_back_from_their_genes():
    sites = expt.GeneratorSites(np.array([7, 3, 12, 4]), 1000.0, 0.0)
    genes = sites.encode(expt.Generators(np.array([12, 7]), np.array([250 + 0j, 1000])), count=3)
    found = sites.of_plan(sites.decode(genes[None], 3), 0)
    assert list(sites.options(3)) == [4, 4, 4, 0, 0, 0]
    assert list(found.bus) == [12, 7, 3]
    assert found.power_kva == pytest.approx([250, 1000, 0])


@pytest.mark.slow
@pytest.mark.parametrize("written", ["network", "network.json"])
def test_a_check_of_the_written_network_keeps_the_banks_on(command, written):
    band = "cost.min_voltage_pu=0.94"
    assert command(*CASE33, "cost=compensation", band, "hydra.run.dir=out")[0] == 0
    assert not run(*CASE33, "cost=check", band).feasible
    assert run("network=file", f"network.path=out/{written}", "cost=check", band).feasible
