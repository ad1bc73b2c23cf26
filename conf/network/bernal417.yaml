# @package _global_
# 417 buses and 473 routes (Bernal-Agustín 1998)
defaults:
  - override /cost: expansion

network:
  _target_: expt.formats.sources.BuiltIn
  name: bernal417
  kv: 10
  source_pu: 1.0
  min_voltage_pu: 0.95
  max_voltage_pu: 1.0
  currency: R$
  through_unbuilt: false
