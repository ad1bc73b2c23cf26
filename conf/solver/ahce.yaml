# @package _global_
# constructive heuristic, for the expansion costs (Rocha et al. 2012)
defaults:
  - override /network: gomez23

solver:
  _target_: expt.solvers.ahce.Ahce
  name: ahce
  published: false  # true: exactly as the paper describes it, with the other keys that this takes
  attempts: 12  # choices of substations to try, from the cheapest; the last is every one at its largest
