# a planner's rule of thumb, for cost=reinforcement
_target_: expt.solvers.rules.Rules
name: rules
path_share: 0.6667  # of the way to the worst bus, along which a cable is added
