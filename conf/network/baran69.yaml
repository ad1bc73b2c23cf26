# @package _global_
# the 69-bus feeder (Baran and Wu 1989)
defaults:
  - override /cost: capacitors

network:
  _target_: expt.formats.sources.Matpower
  name: baran69
  case: case69
