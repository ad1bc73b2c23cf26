# @package _global_
# what to build and when, for 54 buses in three stages
defaults:
  - override /network: miranda54
  - override /cost: stages
