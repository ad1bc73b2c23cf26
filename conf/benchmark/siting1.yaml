# @package _global_
# one substation for 38 loads
defaults:
  - override /network: jalilzade38
  - override /cost: siting

scenario: 1
