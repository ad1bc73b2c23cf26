"""Optimisers of other libraries, as solvers. The library owns the loop, and `cost` ends it when the budget is spent."""

from expt import BlackBoxSolver


class ScipyEvolution(BlackBoxSolver):
    """SciPy's differential evolution."""

    popsize: int
    mutation: float
    recombination: float

    def minimize(self, cost, n_genes, seed):
        from scipy.optimize import differential_evolution

        differential_evolution(
            lambda genes: cost(genes.T),  # SciPy puts the population last
            bounds=[(0, 1)] * n_genes,
            popsize=self.popsize,
            mutation=self.mutation,
            recombination=self.recombination,
            maxiter=10**9 if cost.budget else 1000,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=seed,
        )


class PymooGenetic(BlackBoxSolver):
    """pymoo's genetic algorithm. Install pymoo first."""

    population: int

    def minimize(self, cost, n_genes, seed):
        from pymoo.algorithms.soo.nonconvex.ga import GA
        from pymoo.core.problem import Problem
        from pymoo.optimize import minimize

        class Plans(Problem):
            def _evaluate(self, genes, out):
                out["F"] = cost(genes)

        plans = Plans(n_var=n_genes, n_obj=1, xl=0, xu=1)
        minimize(plans, GA(pop_size=self.population), ("n_eval", cost.budget or 20_000), seed=seed)
