"""The colony of Appendix A in Casagrande et al. (2010), for capacitors and taps.

Its matrices are kept in one table of genes × options. The rows of the bank genes are the matrix of banks, in which
"no bank" has no pheromone. The rows of one level's tap genes are that level's matrix.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key

from expt.problems.capacitors.problem import Capacitors

DEPOSIT = 100.0  # of the best ant, by equation 7
_TRACE = 1e-300  # so that a matrix with no pheromone is drawn from evenly

Table = Float[Array, "genes options"]
Choices = Int[Array, "ants genes"]


class Spins(NamedTuple):
    """Uniform draws for a colony."""

    taps: Float[Array, "ants taps"]
    banks: Float[Array, "ants banks"]
    times: Float[Array, "ants 1"]  # how often an ant spins the roulette of the banks
    is_random: Bool[Array, "ants genes"]  # whether a spin ignores the pheromone


def _bank_genes(problem: Capacitors) -> int:
    return problem.form.candidates * problem.form.schedules


def cells(problem: Capacitors) -> Bool[np.ndarray, "genes options"]:
    """Which cells of the table are in one of the paper's matrices."""
    options = problem.options()
    found = np.arange(options.max()) < options[:, None]
    found[: _bank_genes(problem), 0] = False
    return found


def spins(key: Key[Array, ""], random_share: Float[Array, "ants 1"], problem: Capacitors) -> Spins:
    """The draws of one iteration. `random_share` is the chance, for each ant, that a spin ignores the pheromone."""
    banks = _bank_genes(problem)
    draws = jax.random.uniform(key, (2, len(random_share), problem.n_genes + 1))
    return Spins(
        taps=draws[0, :, banks:-1],
        banks=draws[0, :, :banks],
        times=draws[0, :, -1:],
        is_random=draws[1, :, :-1] < random_share,
    )


def probabilities(pheromone: Table, problem: Capacitors) -> Table:
    """Equation 9: over the whole matrix of banks, and over each transformer's taps at each level."""
    banks = _bank_genes(problem)
    held = (pheromone + _TRACE) * cells(problem)
    return jnp.concatenate([held[:banks] / held[:banks].sum(), held[banks:] / held[banks:].sum(axis=1, keepdims=True)])


def _banks(chances: Table, spun: Spins, problem: Capacitors) -> Int[Array, "ants banks"]:
    """Each ant's banks at each bus, from its spins of the one roulette over all buses and sizes."""
    ants, buses = spun.banks.shape
    sizes = problem.form.max_banks
    if not buses * sizes:
        return jnp.zeros((ants, buses), int)
    by_pheromone = jnp.searchsorted(jnp.cumsum(chances[:buses, 1 : sizes + 1].ravel()), spun.banks, side="right")
    cell = jnp.where(spun.is_random[:, :buses], (spun.banks * buses * sizes).astype(int), by_pheromone)
    bus, size = jnp.divmod(jnp.minimum(cell, buses * sizes - 1), sizes)
    # A bus that comes up twice keeps what it got first. The spin after the last stands for no bank.
    spin = jnp.where(jnp.arange(buses) < jnp.floor(spun.times * (buses + 1)), jnp.arange(buses), buses)
    first = jnp.full((ants, buses), buses).at[jnp.arange(ants)[:, None], bus].min(spin)
    return jnp.take_along_axis(jnp.pad(size + 1, ((0, 0), (0, 1))), first, axis=1)


def choose(pheromone: Table, spun: Spins, problem: Capacitors) -> Choices:
    """Spin the roulette of each matrix."""
    banks = _bank_genes(problem)
    steps = problem.form.tap_steps
    chances = probabilities(pheromone, problem)
    by_pheromone = (spun.taps[..., None] >= jnp.cumsum(chances[banks:], axis=1)).sum(axis=-1)
    taps = jnp.where(spun.is_random[:, banks:], (spun.taps * steps).astype(int), by_pheromone)
    return jnp.concatenate([_banks(chances, spun, problem), jnp.minimum(taps, steps - 1)], axis=1)


def deposits(cost: Float[Array, " ants"]) -> Float[Array, " ants"]:
    """Equation 7."""
    return DEPOSIT / (cost - cost.min() + 1)


def has_converged(pheromone: Table, queen: Int[Array, " genes"], share: float, problem: Capacitors) -> Bool[Array, ""]:
    """Whether the least of the queen's chances among the taps, and their sum among the banks, reach the share."""
    banks = _bank_genes(problem)
    hers = jnp.take_along_axis(probabilities(pheromone, problem), queen[:, None], axis=1)[:, 0]
    return (hers[banks:] >= share).all() & ((hers[:banks].sum() >= share) | (banks == 0))


def with_neighbours(pheromone: Table, queen: Int[Array, " genes"], problem: Capacitors) -> Table:
    """A tap or a number of banks one step from the queen's, and her banks at the next bus, get what she has."""
    hers = jnp.take_along_axis(pheromone, queen[:, None], axis=1)
    is_near = jnp.abs(jnp.arange(pheromone.shape[1]) - queen[:, None]) == 1
    raised = jnp.maximum(pheromone, is_near * hers)
    for schedule in range(problem.form.schedules):
        pairs = problem.arrays.adjacent + schedule * problem.form.candidates
        others = pairs[:, ::-1]
        raised = raised.at[pairs, queen[others]].max(hers[others, 0])
    return raised * cells(problem)
