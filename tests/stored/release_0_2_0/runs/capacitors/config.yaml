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
  _target_: expt.problems.capacitors.problem.CapacitorCost
  name: capacitors
  strategy: expt.search.capacitors.strategy
  levels:
  - factor: 0.5
    hours: 1000
    usd_per_kwh: 0.06
  - factor: 1.0
    hours: 6760
    usd_per_kwh: 0.06
  - factor: 2.45
    hours: 1000
    usd_per_kwh: 0.06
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
  min_voltage_pu: 0.93
  max_voltage_pu: 1.05
  voltage_violation_usd: 0
  expected_buses: 5
  penalty_usd: 1000000000000.0
network:
  _target_: expt.formats.sources.Matpower
  case: case33bw
solver:
  _target_: expt.solvers.auto.Auto
  name: auto
  strategy: expt.search.capacitors.strategy
  effort: 0.1
