# Which demand points should become substations? (Breda and Mestria 2020)
_target_: expt.problems.pmedian.problem.PMedianCost
name: pmedian
strategy: expt.search.pmedian.strategy  # of solver=auto

weighted: true    # demand x distance; false: distance alone, as in the public benchmarks
penalty_share: 1  # in the search only: for an overload, as a share of the dearest plan there could be
