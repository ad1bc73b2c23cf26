# @package _global_
# vertex substitution, for pmedian (Breda and Mestria 2020)
defaults:
  - override /network: vitoria

solver:
  _target_: expt.solvers.teitz_bart.TeitzBart
  name: teitz_bart
  published: false             # true: exactly as the paper describes it, with the other keys that this takes
  assignment: gillett_johnson  # or exact: branch and bound, on the same medians
  exact_limit_s: 60            # for the exact assignment
  max_variables: 500000        # of the exact assignment: points x medians
