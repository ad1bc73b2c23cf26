# @package _global_
# 54 buses, with loads in three stages (Miranda et al. 1994)
defaults:
  - override /cost: stages

network:
  _target_: expt.formats.sources.BuiltIn
  name: miranda54
  kv: 15
  source_pu: 1.0
  min_voltage_pu: 0.95
  max_voltage_pu: 1.0
  currency: R$
  through_unbuilt: false
