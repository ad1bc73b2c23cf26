scenario: 2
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
  min_voltage_pu: null
  max_voltage_pu: null
  max_loading_percent: null
  default_band_pu:
  - 0.95
  - 1.05
  default_low_voltage_band_pu:
  - 0.9
  - 1.1
  low_voltage_kv: 1
  default_loading_percent: 100
  cases: null
  default_cases:
  - name: peak_load
    load: 1.0
    generation: 0.0
  - name: peak_feed_in
    load: 0.1
    generation: 1.0
  set_point_pu: 1.025
  deadband_steps: 0.6
  _target_: expt.problems.generation.problem.GenerationCost
  name: generation
  strategy: expt.search.generation.strategy
  min_power_factor: 1
  max_kw: null
  candidate_buses: null
  follows_generation: false
  enforce_voltage: false
  enforce_ratings: true
  penalty_kw: 1000000.0
network:
  _target_: expt.formats.sources.Matpower
  case: case33bw
solver:
  _target_: expt.solvers.auto.Auto
  name: auto
  strategy: expt.search.generation.strategy
  effort: 0.1
