# @package _global_
# crow search (Matos and Donadel 2024)
defaults:
  - override /network: jalilzade38

solver:
  _target_: expt.solvers.csa.CrowSearch
  name: csa
  published: false            # true: exactly as the paper describes it, with the other keys that this takes
  population: 100             # crows
  iterations: 2000
  flight_length: 2.5          # a flight goes up to this many times the way to the other crow's memory
  awareness_probability: 0.2  # the chance of being noticed, and sent anywhere
  clip: true                  # a flight past a bound stops at it; false, as in the paper: it is not taken

tune:
  space:
    flight_length: {low: 1.0, high: 4.0}
    awareness_probability: {low: 0.01, high: 0.6, log: true}
    population: {choices: [50, 100, 200, 400]}  # a size: each value is compiled once
