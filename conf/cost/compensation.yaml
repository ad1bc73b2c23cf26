# Which capacitor banks pay, and keep the limits?
defaults:
  - capacitors
  - _self_

_target_: expt.problems.capacitors.problem.CompensationCost
name: compensation

levels:  # each load is multiplied by factor for this many hours a year, and losses cost this much
  - {factor: 0.3, hours: 1000, usd_per_kwh: 0.10}
  - {factor: 0.5, hours: 6760, usd_per_kwh: 0.10}
  - {factor: 1.0, hours: 1000, usd_per_kwh: 0.10}
years: 5             # of losses, each paid at the year's end
interest_rate: 0.10  # a year
enforce_limits: true # the band and the ratings
min_voltage_pu: ${oc.select:network.min_voltage_pu,null}  # null: the file's own, or else the default band
max_voltage_pu: ${oc.select:network.max_voltage_pu,null}

penalty_per_pu: 1.0e+9  # in the search only: outside the band, and for each whole rating above a limit
