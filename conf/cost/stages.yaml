# What should be built, and when, as the load grows? (Miranda et al. 1994)
defaults:
  - /operation/planning@_here_  # the limits, and the cases in which they hold beside the stages
  - _self_

_target_: expt.problems.stages.problem.StagesCost
name: stages
strategy: expt.search.stages.strategy  # of solver=auto

years_per_stage: 5     # works are paid at a stage's start, and losses at the end of each of its years
stages: 3              # for a network with no table of stages
growth_per_year: 0.02  # of every load, likewise. A stage has the load of its last year
interest_rate: 0.10    # a year
loss_factor: 0.25      # the mean loss over the loss at peak
usd_per_kwh: 0.10      # of losses
currency: ${oc.select:network.currency,USD}  # a label for every price, whatever its key or column is called

enforce_voltage: true  # false: only report it
enforce_ratings: true  # of lines and substations
fixed_lines: []        # lines that may not be opened or closed, beside those that the file marks
# Whether power may pass through the empty site of a substation that is not built yet. The papers' networks say no.
through_unbuilt: ${oc.select:network.through_unbuilt,true}

# In the search only.
penalty_per_a: 18168       # above a line's rating, in each stage
penalty_per_kva: 2600      # above a substation's
penalty_per_pu: 1.0e+7     # outside the band, at each bus
collapse_penalty: 1.0e+13  # for having no power-flow solution
