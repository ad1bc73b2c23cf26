# Can these customers connect, where, and for how much?
defaults:
  - /operation/works@_here_
  - _self_

_target_: expt.problems.connection.problem.ConnectionCost
name: connection
strategy: expt.search.reinforcement.strategy  # of solver=auto, for the network and then for each request

requests: null  # a table, or a list such as [{request:farm,kind:pv,p_kw:500,bus:7}]
thorough_points: 10  # with more points than this in all, each gets only a brief search of the switches

# For a request with coordinates.
nearest_buses: 3         # that are tried, each with a new cable
detour: 1.3              # that cable's length over the straight line
max_distance_km: 10      # a request with no suitable bus so near is refused
max_low_voltage_kw: 250  # a larger request goes to medium voltage, if the network has any
max_low_voltage_km: 0.5  # and so does one that is further from low voltage
