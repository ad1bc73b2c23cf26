# @package _global_
# the 417-bus feeder, from your copy: network.path=SystemData_417.txt
defaults:
  - override /cost: reconfiguration

network:
  _target_: expt.formats.sources.OwnCopy
  name: ramirez417
  path: null
  where: SystemData_417.txt from the repository LuisGallego2019/ElectricalSystemsData on GitHub
