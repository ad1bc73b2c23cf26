# @package _global_
# ant colony (Casagrande et al. 2010)
defaults:
  - override /network: baran69

solver:
  _target_: expt.solvers.aco.AntColony
  name: aco
  published: false                   # true: exactly as the paper describes it, with the other keys that this takes
  ants: 200
  iterations: 300
  evaporation_better: 0.05           # in cells used by an ant that beat the network as it stands
  evaporation_worse: 0.2             # in the others
  random_share: 0.2                  # of each draw that follows the prior, not the pheromone
  random_ants: false                 # true, as in the paper: that share of the ants is wholly random instead
  stop_at_second_convergence: false  # true in the paper
  convergence_share: 0.9             # of the pheromone that the queen must hold in every gene
  deposit_scale: 6.6e-6              # an ant this share above the best cost deposits half: 1 USD in the paper
  bins: 32                           # into which a continuous gene is cut

tune:
  space:
    evaporation_better: {low: 0.01, high: 0.5, log: true}
    evaporation_worse: {low: 0.02, high: 0.8, log: true}
    random_share: {low: 0.01, high: 0.5, log: true}
    ants: {choices: [50, 100, 200]}
