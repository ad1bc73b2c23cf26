# Which reinforcement in which year, under a yearly budget?
defaults:
  - /operation/works@_here_
  - /operation/outages@_here_
  - _self_

_target_: expt.problems.investment.problem.InvestmentCost
name: investment
strategy: expt.search.investment.strategy  # of solver=auto

years: 10                         # from year 0, which has the file's own powers
growth_per_year: 0.02             # of every load
generation_growth_per_year: 0.0   # of every generator
interest_rate: 0.05
budget_per_year: null             # the most that one year may spend; null: no limit
