"""Seeded profiles for small networks, and a year by the exact flow in every step."""

from pathlib import Path

import numpy as np
import pandas as pd

from expt.operation.exact import NO_SETTINGS, Topology
from expt.operation.year.steps import every_step
from tests.feeders import random_feeder

HOURLY = ["cost.profiles=true", "cost.step_minutes=60"]


def weather(steps, seed):
    """Factors for two kinds of load, for wind and for sun."""
    rng = np.random.default_rng(seed)
    sun = np.maximum(np.sin(2 * np.pi * (np.arange(steps) - 6) / 24), 0) * rng.uniform(0.2, 1, steps)
    columns = {"homes": rng.uniform(0.1, 1.3, steps), "works": rng.uniform(0.2, 1.2, steps)}
    return pd.DataFrame(columns | {"wind": rng.beta(1, 3, steps), "sun": sun}).round(4)


def feeder_with_a_year(seed, steps, plant_kw=3000):
    """A random feeder whose loads follow profiles, with two wind and two solar plants."""
    overrides = random_feeder(seed, cases=0)
    folder, rng = Path(f"feeder{seed}"), np.random.default_rng(seed)
    buses = pd.read_csv(folder / "buses.csv", dtype={"bus": str})
    loads = buses.loc[buses["p_kw"] > 0, ["bus", "p_kw", "q_kvar"]]
    loads.assign(profile=rng.choice(["homes", "works"], len(loads))).to_csv(folder / "loads.csv", index=False)
    buses.drop(columns=["p_kw", "q_kvar"]).to_csv(folder / "buses.csv", index=False)
    plants = {"bus": rng.integers(2, 8, 4), "p_kw": rng.uniform(0.3, 1, 4) * plant_kw, "kind": ["wind", "pv"] * 2}
    pd.DataFrame(plants | {"profile": ["wind", "sun"] * 2}).to_csv(folder / "generators.csv", index=False)
    weather(steps, seed).to_csv(folder / "profiles.csv", index=False)
    return [*overrides, *HOURLY]


def exactly(grid, criteria):
    """The state in every step, one by one."""
    topology = Topology(grid)
    return [topology.state(case, criteria.regulation, NO_SETTINGS, 0) for case in every_step(grid)]
