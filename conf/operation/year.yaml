# A year of profiles. Each key here is typed as cost.<key>.
profiles: false     # true: every step of the network's profiles, in place of the planning cases; or a table of them
step_minutes: null  # the length of a step; null: from the time stamps, or from a number of rows that makes a year
