# What is the cheapest reinforcement, in cables, transformers, taps and switching?
defaults:
  - /operation/works@_here_
  - /operation/outages@_here_
  - _self_

_target_: expt.problems.reinforcement.problem.ReinforcementCost
name: reinforcement
strategy: expt.search.reinforcement.strategy  # of solver=auto
