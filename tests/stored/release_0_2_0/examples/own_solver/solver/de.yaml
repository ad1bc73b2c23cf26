# @package _global_
solver:
  _target_: evolution.DifferentialEvolution
  population: 100
  iterations: 500
  weight: 0.5
  crossover: 0.9

tune:
  space:
    weight: {low: 0.2, high: 1.0}
    crossover: {low: 0.1, high: 1.0}
