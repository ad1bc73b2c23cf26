# @package _global_
# baseline: simulated annealing (Kirkpatrick et al. 1983)
solver:
  _target_: expt.solvers.baselines.sa.SimulatedAnnealing
  name: sa
  # The source sets its moves and temperatures for each problem, so these values are ours.
  iterations: 200              # temperatures
  moves: 100                   # at each
  moved_genes: 2               # in a move
  step_size: 0.3               # the standard deviation of a gene's step
  initial_temperature: 1.0e-2
  final_temperature: 1.0e-5
  relative: true               # temperatures are shares of the current plan's cost; false: in the cost's own unit

tune:
  space:
    step_size: {low: 0.02, high: 1.0, log: true}
    initial_temperature: {low: 1.0e-4, high: 1.0, log: true}
    final_temperature: {low: 1.0e-7, high: 1.0e-4, log: true}
    moved_genes: {choices: [1, 2, 4]}  # a size: each value is compiled once
