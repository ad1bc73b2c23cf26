# @package _global_
# capacitor banks on 69 buses
defaults:
  - override /network: baran69
  - override /cost: capacitors
