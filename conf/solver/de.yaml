# @package _global_
# baseline: differential evolution (Storn and Price 1997)
solver:
  _target_: expt.solvers.baselines.de.DifferentialEvolution
  name: de
  population: 100  # the source advises 5 to 10 for each gene, so this suits 10 to 20 genes
  iterations: 200
  weight: 0.5      # F, of the difference between two members
  crossover: 0.9   # CR: the chance that a gene is the mutant's

tune:
  space:
    weight: {low: 0.2, high: 1.0}
    crossover: {low: 0.05, high: 1.0}
    population: {choices: [20, 50, 100]}  # a size: each value is compiled once
