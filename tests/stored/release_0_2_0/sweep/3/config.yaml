scenario: 2
seed: 0
repeats: 2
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
  enabled: true
  uri: null
  experiment: jalilzade38
cost:
  _target_: expt.problems.siting.problem.SitingCost
  name: siting
  strategy: expt.search.siting.strategy
  power_factor: 0.9
  route_factor: 1.6
  min_route_km: 1.6
  max_route_km: 42
  hours: 87600
  usd_per_kwh: 0.17
  loss_factor: 0.42
  site_usd: 2000000
  transformers:
  - mva: 7.5
    usd: 100000
  - mva: 15
    usd: 150000
  - mva: 30
    usd: 250000
  max_transformers: 6
  copper_loss_pu: 0.0083
  copper_loss_exponent: -0.231
  iron_loss_pu: 0.0023
  iron_loss_exponent: -0.247
  feeder_usd_per_km: 6500
  feeder_rating_mva: 10
  feeder_loss_pu_per_km: 0.0075
  baseline_feeder_loss_kw: null
  margin_km: 5
  paper_margin_share: 0.1
  penalty_usd: 1000000000.0
network:
  _target_: expt.formats.sources.BuiltIn
  name: jalilzade38
  scenario: 1
solver:
  _target_: expt.solvers.aco.AntColony
  name: aco
  ants: 200
  iterations: 5
  evaporation_better: 0.05
  evaporation_worse: 0.2
  random_share: 0.2
  random_ants: false
  stop_at_second_convergence: false
  convergence_share: 0.9
  deposit_scale: 6.6e-06
  bins: 32
