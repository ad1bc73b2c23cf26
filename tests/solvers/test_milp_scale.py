"""An optimum does not depend on the unit of the weights."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import expt
from expt.clock import Clock
from expt.search.pmedian import exact
from tests.support import folder, run


@pytest.mark.parametrize("unit", [1e-9, 1, 1e7])
def test_highs_proves_the_optimum_of_brute_force_at_any_scale(unit):
    rng = np.random.default_rng(1)
    xy, demand = rng.uniform(0, 50, (14, 2)), unit * rng.uniform(1, 9, 14)
    rows = [f"{x},{y},{own:.15e}" for (x, y), own in zip(xy, demand, strict=True)]
    keys = [*folder(points="|".join(["x_km,y_km,demand", *rows])), "cost=pmedian", "scenario=3"]
    case = expt.load(keys).instance
    least = min(demand @ cdist(xy, xy[list(sites)]).min(axis=1) for sites in itertools.combinations(range(14), 3))
    answer = exact.solve(case, np.ones((14, 14), bool), case.nearest(np.arange(3)), Clock())
    assert answer.proved and (case.cost(answer.choice), answer.bound) == pytest.approx((least, least), 1e-7, 0)
    assert run(*keys, "solver=milp").total_cost == pytest.approx(least, 1e-7, 0)
