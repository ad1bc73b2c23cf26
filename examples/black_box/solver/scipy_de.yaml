# @package _global_
solver:
  _target_: libraries.ScipyEvolution
  popsize: 5  # members for each gene
  mutation: 0.7
  recombination: 0.7

tune:
  space:
    mutation: {low: 0.3, high: 1.0}
    recombination: {low: 0.1, high: 1.0}
