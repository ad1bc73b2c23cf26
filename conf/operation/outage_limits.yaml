# Which outages are studied, and the limits for emergencies. Each key here is typed as cost.<key>.
outage_kv: [1, 52]           # lines above the first and up to the second fail, and the transformers that feed them
outage_band_pu: [0.90, 1.10]
outage_loading_percent: 100  # of each rating
# How much worse one of those limits may get that is broken before the fault.
outage_tolerance_pu: 0.005
outage_tolerance_percent: 2  # points of loading
outage_switchings: 1         # one open point is closed; each further switching closes another, and opens a route
