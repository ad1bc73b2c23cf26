# @package _global_
# branch and bound on HiGHS, for pmedian: a proved optimum or a bound
defaults:
  - override /network: vitoria

solver:
  _target_: expt.solvers.milp.Milp
  name: milp
  limit_s: 600            # unless time_limit_s is given
  max_variables: 2000000  # points x sites; a larger model is refused
