# @package _global_
# so many new substations for 38 loads
defaults:
  - override /network: jalilzade38
  - override /cost: siting

scenario: 5
