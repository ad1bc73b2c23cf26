# @package _global_
# the cheapest lines for 23 buses
defaults:
  - override /network: gomez23
  - override /cost: construction
