# @package _global_
# three generators that also supply kvar on 69 buses
defaults:
  - override /network: baran69
  - override /cost: generation

scenario: 3
cost:
  min_power_factor: 0.7
