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
  _target_: expt.problems.reinforcement.problem.ReinforcementCost
  name: reinforcement
  strategy: expt.search.reinforcement.strategy
  currency: GBP
  switching: true
  switch_price: 100
  regulator_price: null
  max_count: 3
  default_length_km: null
  default_rating_a: null
  frequency_hz: 50
  cables:
  - name: NAYY 4x150
    max_kv: 1
    r_ohm_per_km: 0.2067
    x_ohm_per_km: 0.0804
    c_nf_per_km: 830
    max_current_a: 270
    trench_per_km: 51000
    price_per_km: 9000
  - name: NA2XS2Y 185
    max_kv: 12
    r_ohm_per_km: 0.161
    x_ohm_per_km: 0.11
    c_nf_per_km: 406
    max_current_a: 358
    trench_per_km: 60000
    price_per_km: 20000
  - name: NA2XS2Y 240
    max_kv: 24
    r_ohm_per_km: 0.122
    x_ohm_per_km: 0.112
    c_nf_per_km: 304
    max_current_a: 421
    trench_per_km: 60000
    price_per_km: 20000
  units:
  - name: 630 kVA
    max_kv: 1
    rating_mva: 0.63
    vk_percent: 6
    vkr_percent: 1.095
    iron_kw: 1.65
    i0_percent: 0.262
    tap_steps: 2
    tap_step_percent: 2.5
    price: 10000
  - name: 40 MVA
    max_kv: 1000
    rating_mva: 40
    vk_percent: 16.2
    vkr_percent: 0.34
    iron_kw: 18
    i0_percent: 0.05
    tap_steps: 9
    tap_step_percent: 1.5
    price: 1000000
  catalogue: null
  penalty: 1000000000.0
  expected_works: 3
network:
  _target_: expt.formats.sources.File
  path: /tmp/study/village
  kv: null
  source: null
  source_pu: 1.0
  power_factor: null
  capacity: null
  instance: null
  columns: {}
  header: {}
  base_mva: null
  crs: null
  snap_m: 0.5
  number_repeats: false
  decimal: null
  encoding: null
solver:
  _target_: expt.solvers.rules.Rules
  name: rules
  path_share: 0.6667
