# @package _global_
solver:
  _target_: libraries.PymooGenetic
  population: 100

tune:
  space:
    population: {choices: [25, 50, 100, 200]}
