# Which lines are cheapest to build, with losses left out? (Rocha et al. 2012)
defaults:
  - expansion
  - _self_

name: construction
levels:
  - {factor: 1.0, hours: 8760, usd_per_kwh: 0}
