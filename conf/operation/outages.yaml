# Security against outages. Each key here is typed as cost.<key>.
defaults:
  - outage_limits@_here_
  - _self_

outages: false     # true: take out each medium-voltage route and each transformer that feeds one, and restore it
max_dark_kw: null  # the most load that an outage with no route may leave dark; null: those are only reported
