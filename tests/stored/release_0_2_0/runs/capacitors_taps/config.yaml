scenario: null
seed: 0
repeats: 1
polish: false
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
    evaporation_better:
      low: 0.01
      high: 0.5
      log: true
    evaporation_worse:
      low: 0.02
      high: 0.8
      log: true
    random_share:
      low: 0.01
      high: 0.5
      log: true
    ants:
      choices:
      - 50
      - 100
      - 200
  constraints: []
tracking:
  enabled: false
  uri: null
  experiment: null
cost:
  _target_: expt.problems.capacitors.problem.CapacitorCost
  name: capacitors_taps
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
  installation_usd: 1000
  candidate_buses: null
  switched: false
  tap_lines:
  - 14
  - 28
  - 36
  - 54
  min_tap: 0.9
  max_tap: 1.1
  tap_step: 0.01
  min_voltage_pu: 0.93
  max_voltage_pu: 1.05
  voltage_violation_usd: 10000
  expected_buses: 5
  penalty_usd: 1000000000000.0
network:
  _target_: expt.formats.sources.Matpower
  name: baran69
  case: case69
solver:
  _target_: expt.solvers.aco.AntColony
  name: aco
  ants: 20
  iterations: 10
  evaporation_better: 0.05
  evaporation_worse: 0.2
  random_share: 0.2
  random_ants: false
  stop_at_second_convergence: false
  convergence_share: 0.9
  deposit_scale: 6.6e-06
  bins: 32
