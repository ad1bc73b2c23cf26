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
  _target_: expt.problems.capacitors.problem.CompensationCost
  name: compensation
  strategy: expt.search.capacitors.strategy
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
  bank_kvar: 200
  max_banks: 3
  usd_per_kvar: 4
  installation_usd: 0
  candidate_buses: null
  switched: false
  tap_lines: []
  min_tap: 0.9
  max_tap: 1.1
  tap_step: 0.01
  min_voltage_pu: 0.92
  max_voltage_pu: null
  voltage_violation_usd: 0
  expected_buses: 5
  penalty_usd: 1000000000000.0
  max_loading_percent: null
  default_band_pu:
  - 0.95
  - 1.05
  default_low_voltage_band_pu:
  - 0.9
  - 1.1
  low_voltage_kv: 1
  default_loading_percent: 100
  years: 5
  interest_rate: 0.1
  enforce_limits: true
  penalty_per_pu: 1000000000.0
network:
  _target_: expt.formats.sources.Matpower
  case: case33bw
solver:
  _target_: expt.solvers.auto.Auto
  name: auto
  strategy: expt.search.capacitors.strategy
  effort: 0.1
