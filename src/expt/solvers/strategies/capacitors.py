"""Capacitors: iterated local search from the network as it stands."""

from collections.abc import Iterator

import numpy as np

from expt.problems.capacitors.polish import GAIN_USD, Choices, Neighbourhood
from expt.problems.capacitors.problem import Capacitors
from expt.solvers.strategies import Found
from expt.watch import Watch

PATIENCE = 25  # kicks without gain
MOST_BUSES_SOLVED = 2_000_000_000  # plans × buses × levels


def _kick(near: Neighbourhood, choices: Choices, rng: np.random.Generator) -> Choices:
    """Clear some buses, put banks at others, and perhaps set one level's taps at random."""
    choices, banks, taps = choices.copy(), near.bank_genes, near.tap_genes
    used = np.flatnonzero(choices[banks].any(axis=0))
    choices[banks[:, rng.permutation(used)[: rng.integers(1, 4)]]] = 0
    choices[banks[:, rng.permutation(banks.shape[1])[: rng.integers(1, 3)]]] = rng.integers(near.form.max_banks) + 1
    level = taps[rng.integers(len(taps))] if rng.random() < 0.5 else taps[0, :0]
    choices[level] = rng.integers(near.options[level])
    return choices


def search(problem: Capacitors, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    near, rng = Neighbourhood(problem.numpy_arrays, problem.form, problem.cost, watch), np.random.default_rng(seed)
    best, least = near.descend(problem.choices(problem.standing()))
    setting, stalled = problem.setting(best), 0
    most_evaluations = effort * MOST_BUSES_SOLVED / problem.numpy_arrays.start2.size
    yield Found(setting, near.evaluations)
    while stalled < effort * PATIENCE and near.evaluations < most_evaluations and not watch.due():
        (choices, cost), stalled = near.descend(_kick(near, best, rng), thorough=False), stalled + 1
        if cost < least - GAIN_USD:
            best, least = near.descend(choices)
            setting, stalled = problem.setting(best), 0
        yield Found(setting, near.evaluations)
