# @package _global_
# a feeder that comes with MATPOWER: network.case=case33bw
defaults:
  - override /cost: capacitors

network:
  _target_: expt.formats.sources.Matpower
  case: case33bw
