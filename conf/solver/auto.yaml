# the strongest method for the cost, and the default
_target_: expt.solvers.auto.Auto
name: auto
strategy: ${cost.strategy}
effort: 1  # how long it goes on without gain, and at most; 3 is about three times as long
