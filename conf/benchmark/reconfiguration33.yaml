# @package _global_
# open lines on 33 buses: only a smoke test, as random search solves it
defaults:
  - override /network: matpower
  - override /cost: reconfiguration

network:
  case: case33bw
