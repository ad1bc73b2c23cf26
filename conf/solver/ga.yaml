# @package _global_
# baseline: genetic algorithm (Deb et al. 2002)
solver:
  _target_: expt.solvers.baselines.ga.GeneticAlgorithm
  name: ga
  population: 100
  iterations: 250
  crossover: 0.9         # the chance that a pair is crossed
  crossover_index: 20.0  # the higher, the nearer children lie to their parents
  mutated_genes: 1.0     # of a child, on average
  mutation_index: 20.0   # the higher, the smaller a mutation

tune:
  space:
    crossover: {low: 0.5, high: 1.0}
    crossover_index: {low: 1.0, high: 40.0, log: true}
    mutated_genes: {low: 0.5, high: 5.0, log: true}
    mutation_index: {low: 1.0, high: 40.0, log: true}
    population: {choices: [20, 50, 100]}  # a size: each value is compiled once
