"""CMA-ES (Hansen and Ostermeier 2001), by the equations of Hansen (2016), with positive weights alone."""

import math
from typing import Annotated, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key
from pydantic import Field

from expt.problems.base import Batch, Problem
from expt.settings import Positive
from expt.solvers.baselines.operators import cost_of, reflected
from expt.solvers.population import PopulationSolver

MIN_SPREAD = 1e-12  # of the genes, at which it has converged
MAX_SPREAD = 1e3  # at which it has lost its way
FLAT = 1e-9  # relative: the range of the better half's costs, within which a generation is flat
MAX_FLAT = 30  # generations in a row


class Rates(NamedTuple):
    """The defaults of Table 1, by Hansen's names."""

    weights: np.ndarray
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float

    @classmethod
    def of(cls, population: int, n: int) -> "Rates":
        weights = math.log((population + 1) / 2) - np.log(np.arange(1, population // 2 + 1))
        weights /= weights.sum()
        mu_eff = 1 / (weights**2).sum()
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
        return cls(
            weights=weights,
            mu_eff=mu_eff,
            c_sigma=c_sigma,
            d_sigma=1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma,
            c_c=(4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n),
            c_1=c_1,
            c_mu=min(1 - c_1, 2 * (mu_eff - 2 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)),
        )


class Gaussian(NamedTuple):
    mean: Float[Array, " genes"]
    sigma: Float[Array, ""]
    covariance: Float[Array, "genes genes"]
    axes: Float[Array, "genes genes"]  # its eigenvectors, renewed now and then
    lengths: Float[Array, " genes"]  # the roots of its eigenvalues
    sigma_path: Float[Array, " genes"]
    path: Float[Array, " genes"]
    generation: Int[Array, ""]
    flat: Int[Array, ""]


def _decomposed(covariance: Array) -> tuple[Array, Array]:
    values, axes = jnp.linalg.eigh(covariance)
    return axes, jnp.sqrt(jnp.maximum(values, 1e-14 * values.max()))


class Cmaes(PopulationSolver):
    restarts_under_budget: ClassVar[bool] = True
    population: Annotated[int, Field(ge=4, le=100_000)] | None
    sigma: Positive

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Gaussian, Batch]:
        n = problem.n_genes
        batch = problem.price(problem.sample(key, 1))
        gaussian = Gaussian(
            mean=batch.genes[0],
            sigma=jnp.float64(self.sigma),
            covariance=jnp.eye(n),
            axes=jnp.eye(n),
            lengths=jnp.ones(n),
            sigma_path=jnp.zeros(n),
            path=jnp.zeros(n),
            generation=jnp.int64(0),
            flat=jnp.int64(0),
        )
        return gaussian, batch

    def step(self, key: Key[Array, ""], old: Gaussian, problem: Problem) -> tuple[Gaussian, Batch]:
        """Sample, and move the mean, the step size and the covariance towards the better half (Figure 6)."""
        n = problem.n_genes
        population = self.population or 4 + int(3 * math.log(max(n, 1)))
        weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = Rates.of(population, max(n, 1))
        z = jax.random.normal(key, (population, n))
        y = (z * old.lengths) @ old.axes.T
        batch = problem.price(reflected(old.mean + old.sigma * y))
        cost = cost_of(batch)
        best = jnp.argsort(cost)[: len(weights)]

        generation = old.generation + 1
        shift = weights @ y[best]
        whitened = old.axes @ (weights @ z[best])
        sigma_path = (1 - c_sigma) * old.sigma_path + math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * whitened
        pace = jnp.linalg.norm(sigma_path) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
        is_steady = pace / jnp.sqrt(1 - (1 - c_sigma) ** (2 * generation)) < 1.4 + 2 / (n + 1)
        path = (1 - c_c) * old.path + is_steady * math.sqrt(c_c * (2 - c_c) * mu_eff) * shift
        kept = 1 - c_1 - c_mu + ~is_steady * c_1 * c_c * (2 - c_c)
        covariance = kept * old.covariance + c_1 * jnp.outer(path, path) + c_mu * (y[best].T * weights) @ y[best]

        is_due = generation % max(int(0.5 / (n * (c_1 + c_mu))), 1) == 0  # as the covariance changes slowly
        axes, lengths = jax.lax.cond(is_due, _decomposed, lambda _: (old.axes, old.lengths), covariance)
        gaussian = Gaussian(
            mean=old.mean + old.sigma * shift,
            sigma=old.sigma * jnp.exp(c_sigma / d_sigma * (pace - 1)),
            covariance=covariance,
            axes=axes,
            lengths=lengths,
            sigma_path=sigma_path,
            path=path,
            generation=generation,
            flat=jnp.where(jnp.isclose(cost[best[0]], cost[best[-1]], rtol=FLAT, atol=0), old.flat + 1, 0),
        )
        return gaussian, batch

    def finished(self, gaussian: Gaussian) -> Bool[Array, ""]:
        spread = gaussian.sigma * gaussian.lengths.max()
        return (spread < MIN_SPREAD) | ~(spread < MAX_SPREAD) | (gaussian.flat >= MAX_FLAT)
