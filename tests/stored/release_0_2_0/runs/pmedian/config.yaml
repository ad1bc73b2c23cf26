scenario: 3
seed: 0
repeats: 1
polish: true
encoding: compact
time_limit_s: null
report: false
tune:
  trials: 0
  seeds: 3
  validation_seeds: 10
  study: null
  storage: null
  space: {}
  constraints: []
tracking:
  enabled: false
  uri: null
  experiment: null
cost:
  _target_: expt.problems.pmedian.problem.PMedianCost
  name: pmedian
  strategy: expt.search.pmedian.strategy
  weighted: true
  penalty_share: 1
network:
  _target_: expt.formats.vitoria.Vitoria
  name: vitoria
  scenario: 10
  points: 20
  width_km: 50.0
  height_km: 40.0
  cells: 2000
  max_cell_kva: 200.0
  new_loads_kva: []
  capacity_margin: 0.1
  seed: 1
solver:
  _target_: expt.solvers.auto.Auto
  name: auto
  strategy: expt.search.pmedian.strategy
  effort: 0.1
