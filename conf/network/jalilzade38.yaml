# @package _global_
# 38 loads and 6 substations (Matos and Donadel 2024)
defaults:
  - override /cost: siting

network:
  _target_: expt.formats.sources.BuiltIn
  name: jalilzade38
  scenario: 1  # new substations, unless scenario= says otherwise
