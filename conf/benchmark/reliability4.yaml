# @package _global_
# sectionalising switches on bus 4 of the RBTS, where adding them greedily fails
defaults:
  - override /network: rbts4
  - override /cost: reliability

cost:
  keep_switches: false
  price_per_kwh: 2
