# @package _global_
# baseline: grey wolf optimiser (Mirjalili et al. 2014)
solver:
  _target_: expt.solvers.baselines.gwo.GreyWolf
  name: gwo
  population: 30
  iterations: 500
  reach: 2.0     # a, at the start; it falls to 0 over the run
  greedy: false  # true, as in some libraries: a wolf moves only to a cheaper place, and the best three lead

tune:
  space:
    reach: {low: 0.2, high: 3.0}
    greedy: {choices: [false, true]}
    population: {choices: [15, 30, 60]}  # a size: each value is compiled once
