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
  space:
    psize:
      choices:
      - 50
      - 100
      - 150
    b:
      choices:
      - 8
      - 10
      - 12
      - 14
    b1:
      choices:
      - 2
      - 4
      - 6
      - 8
  constraints:
  - b1 < b
tracking:
  enabled: false
  uri: null
  experiment: null
cost:
  _target_: expt.problems.expansion.problem.ExpansionCost
  name: expansion
  strategy: expt.solvers.strategies.expansion
  builds: true
  levels:
  - factor: 0.3
    hours: 1000
    usd_per_kwh: 0.1
  - factor: 0.5
    hours: 6760
    usd_per_kwh: 0.1
  - factor: 1.0
    hours: 1000
    usd_per_kwh: 0.1
  years: 5
  interest_rate: 0.1
  min_voltage_pu: 0.95
  max_voltage_pu: 1.05
  enforce_voltage: true
  enforce_ratings: true
  budget_usd: null
  fixed_lines: []
  penalty_per_a: 18168
  penalty_per_kva: 2600
  penalty_per_pu: 10000000.0
  penalty_per_usd: 10
  collapse_penalty: 10000000000000.0
  distance_per_cost: 2.5e-07
  distance_per_bus: 0.333333
network:
  _target_: expt.networks.sources.BuiltIn
  name: padua54
  kv: 15.0
  source_pu: 1.0
solver:
  _target_: expt.solvers.scatter.ScatterSearch
  name: scatter
  psize: 50
  b: 12
  b1: 6
  iterations: 3
  patience: 50
