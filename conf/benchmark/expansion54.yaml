# @package _global_
# lines, conductors and substations for 54 buses
defaults:
  - override /network: padua54
  - override /cost: expansion
