# @package _global_
# baseline: CMA-ES (Hansen 2016)
solver:
  _target_: expt.solvers.baselines.cmaes.Cmaes
  name: cmaes
  population: null  # null: 4 + 3 ln(genes)
  iterations: 1500
  sigma: 0.3        # the first step size, as a share of a gene's range

tune:
  space:
    sigma: {low: 0.03, high: 0.6, log: true}
    population: {choices: [15, 30, 60, 120]}  # a size: each value is compiled once
