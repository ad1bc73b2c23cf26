# How often and how long are customers off, and which switches pay?
defaults:
  - /operation/planning@_here_       # these two decide only whether a tie is within limits
  - /operation/outage_limits@_here_
  - _self_

_target_: expt.problems.reliability.problem.ReliabilityCost
name: reliability
strategy: expt.search.reliability.strategy  # of solver=auto

currency: ${oc.select:network.currency,USD}  # a label for both prices
switch_price: 500    # a year, for each new sectionalising switch
price_per_kwh: 5     # of energy not supplied
keep_switches: true  # false: start from none. Breakers, fuses, bus couplers and open points stay

switching_hours: 1   # from a fault until it is isolated, and all that can be is fed again
tie_limits: true     # where there are impedances, a tie counts only if the outage study finds it within limits
outage_kv: [0, 1000] # that study takes out the branches at every voltage here

# For a branch with no failures_per_year or repair_hours of its own. They are examples: give your own statistics.
overhead: {failures_per_km_year: 0.065, repair_hours: 5}  # as in the RBTS; also a line of unknown kind
cable: {failures_per_km_year: 0.04, repair_hours: 30}
transformer: {failures_per_year: 0.015, repair_hours: 10}  # as in the RBTS, with a spare at hand
default_length_km: 1  # of a line with no length
load_factor: 0.6      # the average of a load with no average_kw, over that load as given
