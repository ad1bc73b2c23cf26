# Is the network within its limits, and how much more can it take?
defaults:
  - /operation/planning@_here_
  - /operation/year@_here_
  - /operation/outages@_here_
  - _self_

_target_: expt.problems.check.problem.CheckCost
name: check
strategy: expt.search.check  # of solver=auto

fault_levels: false  # true: also find the largest three-phase short-circuit current at each bus

hosting: false  # true: also find how much more generation, and how much more load, each bus can take
# In that, how much worse a limit may get that is broken already.
hosting_tolerance_pu: 0.001     # of a voltage
hosting_tolerance_percent: 0.5  # points of loading
