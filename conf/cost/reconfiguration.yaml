# Which lines should be open, for the least loss?
defaults:
  - expansion
  - /operation/outages@_here_  # here, outages=true keeps restorable every outage that is so today
  - _self_

name: reconfiguration
builds: false
levels:  # one level; its hours and price are not used
  - {factor: 1.0, hours: 8760, usd_per_kwh: 0}
enforce_voltage: false

# In the search only, and in kW.
penalty_per_a: 10
penalty_per_kva: 1
penalty_per_pu: 1.0e+4
collapse_penalty: 1.0e+9
distance_per_cost: 0
