# @package _global_
# three generators at unity power factor on 33 buses
defaults:
  - override /network: matpower
  - override /cost: generation

scenario: 3
network:
  case: case33bw
