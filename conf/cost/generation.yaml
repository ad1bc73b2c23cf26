# Where should generators go, and how large, for the least loss?
defaults:
  - /operation/planning@_here_  # here cost.cases replaces the network as given, and its hours weigh the losses
  - _self_

_target_: expt.problems.generation.problem.GenerationCost
name: generation
strategy: expt.search.generation.strategy  # of solver=auto

min_power_factor: 1       # below 1, each may also supply or draw kvar
max_kw: null              # of each; null: the network's whole load
candidate_buses: null     # such as [12,21,61]; null: every bus that is fed, but the sources
follows_generation: false # true: in cost.cases they are scaled by `generation`, as the file's generators are
enforce_voltage: false    # only report it
enforce_ratings: true

# In the search only.
penalty_kw: 1.0e+6        # for each pu outside the band, and each whole rating above a limit
