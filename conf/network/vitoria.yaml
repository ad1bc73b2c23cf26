# @package _global_
# generated demand points (Breda and Mestria 2020): network.points=100
defaults:
  - override /cost: pmedian

network:
  _target_: expt.formats.vitoria.Vitoria
  name: vitoria
  scenario: 10          # substations, unless scenario= says otherwise
  points: 100           # uniform in the rectangle
  width_km: 50
  height_km: 40
  cells: 2000           # shared evenly among the points
  max_cell_kva: 200     # each cell's demand is uniform from 0 to this
  new_loads_kva: []     # each cell also gains one of these, at random
  capacity_margin: 0.1  # a site's capacity is total demand / scenario, plus this share
  seed: 1               # of the instance; seed= is that of the search
