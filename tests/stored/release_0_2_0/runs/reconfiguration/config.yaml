scenario: null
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
  _target_: expt.problems.expansion.problem.ExpansionCost
  name: reconfiguration
  strategy: expt.search.expansion.strategy
  builds: false
  levels:
  - factor: 1.0
    hours: 8760
    usd_per_kwh: 0
  years: 5
  interest_rate: 0.1
  min_voltage_pu: 0.95
  max_voltage_pu: 1.05
  enforce_voltage: false
  enforce_ratings: true
  budget_usd: null
  fixed_lines: []
  through_unbuilt: true
  currency: USD
  search_substations: true
  penalty_per_a: 10
  penalty_per_kva: 1
  penalty_per_pu: 10000.0
  penalty_per_usd: 10
  collapse_penalty: 1000000000.0
  distance_per_cost: 0
  distance_per_bus: 0.333333
network:
  _target_: expt.formats.sources.Matpower
  case: case33bw
solver:
  _target_: expt.solvers.auto.Auto
  name: auto
  strategy: expt.search.expansion.strategy
  effort: 0.1
