# @package _global_
# baseline: random search (Brooks 1958)
solver:
  _target_: expt.solvers.baselines.random_search.RandomSearch
  name: random
  population: 100   # plans drawn at a time
  iterations: 200
  prior_share: 1.0  # of the plans, drawn from the problem's prior; the rest are drawn evenly

tune:
  space:
    prior_share: {low: 0.0, high: 1.0}
