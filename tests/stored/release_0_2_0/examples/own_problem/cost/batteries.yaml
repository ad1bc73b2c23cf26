# the fewest batteries that keep the network within its limits
defaults:
  - /operation/planning@_here_  # cost.cases, and the limits
  - _self_

_target_: batteries.BatteryCost
name: batteries
strategy: expt.search.choices  # of solver=auto: the search that suits any whole choices

unit_kw: 150        # fed in where the load exceeds the generation, and drawn otherwise
unit_usd: 90000
max_units: 3        # at one bus
expected_buses: 4   # in the search only: about this many buses have batteries in a random plan
penalty_usd: 1.0e+8 # in the search only: for each pu outside the band, or whole rating above a limit
