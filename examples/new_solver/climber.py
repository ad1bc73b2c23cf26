"""A new solver in a few lines: keep the best plan, and try changes to it that shrink as the budget is spent."""

import jax
import jax.numpy as jnp

from expt import PopulationSolver


class Climber(PopulationSolver):
    children: int
    changed_genes: float

    def init(self, key, problem):
        batch = problem.price(problem.sample(key, self.children))
        return batch.genes[batch.cost.argmin()], batch

    def step(self, key, parent, problem):
        picking, stepping = jax.random.split(key)
        shape = (self.children, problem.n_genes)
        is_changed = jax.random.uniform(picking, shape) < self.changed_genes / problem.n_genes
        steps = 0.5 * (1 - self.share_spent) ** 2 * jax.random.normal(stepping, shape)
        genes = ((parent + is_changed * steps) % 1).at[0].set(parent)
        batch = problem.price(jnp.minimum(genes, 1 - 1e-9))
        return batch.genes[batch.cost.argmin()], batch
