# @package _global_
# ten substations among 100 points
defaults:
  - override /network: vitoria
  - override /cost: pmedian

scenario: 10
