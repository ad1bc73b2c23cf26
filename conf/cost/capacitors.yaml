# Which banks pay in a year, whatever the voltage? (Casagrande et al. 2010)
defaults:
  - /operation/planning@_here_  # the limits, and the cases in which any that is enforced holds beside the levels
  - _self_

_target_: expt.problems.capacitors.problem.CapacitorCost
name: capacitors
strategy: expt.search.capacitors.strategy  # of solver=auto

levels:  # each load is multiplied by factor for this many hours a year, and losses cost this much
  - {factor: 0.5, hours: 1000, usd_per_kwh: 0.06}
  - {factor: 1.0, hours: 6760, usd_per_kwh: 0.06}
  - {factor: 2.45, hours: 1000, usd_per_kwh: 0.06}

bank_kvar: 200            # a bank injects this at any voltage
max_banks: 3              # at one bus
usd_per_kvar: 4
installation_usd: 0       # for each bus with banks
candidate_buses: null     # such as [12,21,61]; null: every bus but the sources
switched: false           # true: choose how many banks are in service at each level

tap_lines: []             # lines with a tap at their sending end, set for each level
min_tap: 0.90
max_tap: 1.10
tap_step: 0.01

min_voltage_pu: 0.93      # the paper's band, whatever the file's
max_voltage_pu: 1.05
voltage_violation_usd: 0  # for each level at which a bus is outside the band

expected_buses: 5         # in the search only: about this many buses have banks in a random plan
penalty_usd: 1.0e+12      # in the search only: for each level with no power-flow solution
