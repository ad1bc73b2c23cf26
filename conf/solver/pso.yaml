# @package _global_
# baseline: particle swarm (Eberhart and Shi 2000)
solver:
  _target_: expt.solvers.baselines.pso.ParticleSwarm
  name: pso
  population: 30
  iterations: 700
  inertia: 0.729      # the share of its velocity that a particle keeps
  cognitive: 1.49445  # the pull of its own best place
  social: 1.49445     # and of the swarm's
  max_velocity: 0.5   # in each gene: half its range

tune:
  space:
    inertia: {low: 0.3, high: 0.95}
    cognitive: {low: 0.5, high: 2.5}
    social: {low: 0.5, high: 2.5}
    population: {choices: [30, 60, 100]}  # a size: each value is compiled once
