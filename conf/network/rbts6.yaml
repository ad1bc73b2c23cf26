# @package _global_
# buses of the Roy Billinton Test System, for reliability: network.case=A to F
defaults:
  - override /cost: reliability

network:
  _target_: expt.formats.rbts.Rbts
  name: rbts6
  case: E  # A to F: with or without switches, fuses, ties and spare transformers, as in docs/reliability.md
  transformer_repair_hours: 200  # in every case but E, in which a spare takes its place
