# @package _global_
# cables that lift 33 buses into a narrow band
defaults:
  - override /network: matpower
  - override /cost: reinforcement

network:
  case: case33bw
cost:  # the file has no lengths and no ratings
  default_length_km: 1
  default_rating_a: 200
  min_voltage_pu: 0.97
  switching: false
