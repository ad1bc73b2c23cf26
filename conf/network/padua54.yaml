# @package _global_
# 54 buses and 61 routes (Pádua et al. 2015)
defaults:
  - override /cost: expansion

network:
  _target_: expt.formats.sources.BuiltIn
  name: padua54
  kv: 15
  source_pu: 1.0
  through_unbuilt: false
