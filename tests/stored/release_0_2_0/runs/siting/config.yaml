scenario: null
seed: 0
repeats: 2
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
    flight_length:
      low: 1.0
      high: 4.0
    awareness_probability:
      low: 0.01
      high: 0.6
      log: true
    population:
      choices:
      - 50
      - 100
      - 200
      - 400
  constraints: []
tracking:
  enabled: true
  uri: null
  experiment: null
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
  _target_: expt.solvers.csa.CrowSearch
  name: csa
  population: 100
  iterations: 20
  flight_length: 2.5
  awareness_probability: 0.2
  clip: true
