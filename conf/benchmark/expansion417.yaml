# @package _global_
# lines, conductors and substations for 417 buses
defaults:
  - override /network: bernal417
  - override /cost: expansion
