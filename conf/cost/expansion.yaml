# Which lines, conductors and substations serve a future load? (Pádua et al. 2015)
defaults:
  - /operation/planning@_here_  # the limits, and the cases in which they hold beside the levels
  - _self_

_target_: expt.problems.expansion.problem.ExpansionCost
name: expansion
strategy: expt.search.expansion.strategy  # of solver=auto
builds: true  # false: only open and close what is there, and count the loss in kW

levels:  # each load is multiplied by factor for this many hours a year, and losses cost this much
  - {factor: 0.3, hours: 1000, usd_per_kwh: 0.10}
  - {factor: 0.5, hours: 6760, usd_per_kwh: 0.10}
  - {factor: 1.0, hours: 1000, usd_per_kwh: 0.10}
years: 5             # of losses, each paid at the year's end
interest_rate: 0.10  # a year

enforce_voltage: true  # false: only report it
enforce_ratings: true  # of lines and substations
budget_usd: null       # the most that lines and substations may cost
outages: false         # only cost=reconfiguration may have true; to build for outages, use cost=reinforcement
fixed_lines: []        # lines that may not be opened or closed, beside those that the file marks
# Whether power may pass through the empty site of a substation that is not built. The papers' networks say no.
through_unbuilt: ${oc.select:network.through_unbuilt,true}
currency: ${oc.select:network.currency,USD}  # a label for every price, whatever its key or column is called

# In the search only.
search_substations: true    # by encoding=compact and the polish; false: they only follow the lines
penalty_per_a: 18168        # above a line's rating
penalty_per_kva: 2600       # above a substation's
penalty_per_pu: 1.0e+7      # outside the band, at each bus and level
penalty_per_usd: 10         # above the budget
collapse_penalty: 1.0e+13   # for having no power-flow solution
distance_per_cost: 2.5e-7   # in the distance between two plans, where a differing line counts 1
distance_per_bus: 0.333333  # likewise, for each bus more or fewer on a substation
