# @package _global_
# scatter search (Pádua et al. 2015)
defaults:
  - override /network: padua54

solver:
  _target_: expt.solvers.scatter.ScatterSearch
  name: scatter
  published: false  # true: exactly as the paper describes it, with the other keys that this takes
  psize: 100       # genomes drawn at the start
  b: 12            # members of the reference set
  b1: 6            # of them chosen for quality; the rest for diversity
  iterations: 100
  patience: 50     # stop after this many iterations without gain

tune:
  space:  # all three are sizes: each combination is compiled once
    psize: {choices: [50, 100, 150]}
    b: {choices: [8, 10, 12, 14]}
    b1: {choices: [2, 4, 6, 8]}
  constraints: ["b1 < b"]
