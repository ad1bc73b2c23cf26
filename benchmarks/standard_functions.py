"""Standard test functions, as costs for a peer and as problems for a solver. Each has its least, 0, off centre."""

import numpy as np

from expt.compilation import jnp
from expt.problems.base import Batch, Searchable

GENES = 10
OPTIMUM = np.linspace(0.25, 0.8, GENES)


def sphere(offset, xp):
    return ((10.24 * offset) ** 2).sum(axis=-1)


def rosenbrock(offset, xp):
    x = 4.096 * offset + 1
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1)


def rastrigin(offset, xp):
    x = 10.24 * offset
    return (x**2 + 10 - 10 * xp.cos(2 * np.pi * x)).sum(axis=-1)


def ackley(offset, xp):
    x = 65.536 * offset
    bowl = xp.exp(-0.2 * xp.sqrt((x**2).mean(axis=-1)))
    return 20 + np.e - 20 * bowl - xp.exp(xp.cos(2 * np.pi * x).mean(axis=-1))


FUNCTIONS = [sphere, rosenbrock, rastrigin, ackley]


class StandardProblem(Searchable):
    parts = ("value",)
    n_genes = GENES
    numpy_arrays = ()

    def __init__(self, function):
        self.form = function

    def price(self, genes):
        return Batch(genes, self.form(genes - OPTIMUM, jnp)[:, None], jnp.zeros(len(genes)))

    def decode(self, genome):
        return genome


def numpy_cost(function):
    return lambda genes: function(np.asarray(genes) - OPTIMUM, np)
