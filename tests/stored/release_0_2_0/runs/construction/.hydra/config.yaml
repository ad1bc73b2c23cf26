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
  name: construction
  strategy: expt.search.expansion.strategy
  builds: true
  levels:
  - factor: 1.0
    hours: 8760
    usd_per_kwh: 0
  years: 5
  interest_rate: 0.1
  min_voltage_pu: 0.97
  max_voltage_pu: 1.03
  enforce_voltage: true
  enforce_ratings: true
  budget_usd: null
  fixed_lines: []
  through_unbuilt: false
  currency: USD
  search_substations: true
  penalty_per_a: 18168
  penalty_per_kva: 2600
  penalty_per_pu: 10000000.0
  penalty_per_usd: 10
  collapse_penalty: 10000000000000.0
  distance_per_cost: 2.5e-07
  distance_per_bus: 0.333333
network:
  _target_: expt.formats.sources.BuiltIn
  name: gomez23
  kv: 34.5
  source_pu: 1.03
  min_voltage_pu: 0.97
  max_voltage_pu: 1.03
  through_unbuilt: false
solver:
  _target_: expt.solvers.ahce.Ahce
  name: ahce
  attempts: 12
