# @package _global_
# capacitor banks and taps on 69 buses
defaults:
  - override /network: baran69
  - override /cost: capacitors_taps
