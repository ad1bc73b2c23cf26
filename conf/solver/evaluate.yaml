# price the plan in solver.plan=FILE, or the network as it stands
_target_: expt.solvers.evaluate.Evaluate
name: evaluate
plan: null  # a plan in JSON, or a result.json
