# @package _global_
# open lines on 136 buses
defaults:
  - override /network: matpower
  - override /cost: reconfiguration

network:
  case: case136ma
