# @package _global_
# 23 buses and 35 routes (Rocha et al. 2012)
defaults:
  - override /cost: construction

network:
  _target_: expt.formats.sources.BuiltIn
  name: gomez23
  kv: 34.5
  source_pu: 1.03
  min_voltage_pu: 0.97
  max_voltage_pu: 1.03
  through_unbuilt: false
