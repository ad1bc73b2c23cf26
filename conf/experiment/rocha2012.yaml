# @package _global_
# expansion by the constructive heuristic: Tables 4 to 8
defaults:
  - override /solver: ahce

polish: false

experiment:
  name: rocha2012
  title: "Rocha et al. 2012: network expansion by a constructive heuristic"
  cases:
    - network=gomez23 solver.published=false,true
