# @package _global_
# open lines on 33 buses
defaults:
  - override /network: matpower
  - override /cost: reconfiguration

network:
  case: case33bw
