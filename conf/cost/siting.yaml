# Where should new substations go, and how large? (Matos and Donadel 2024)
_target_: expt.problems.siting.problem.SitingCost
name: siting
strategy: expt.search.siting.strategy  # of solver=auto

power_factor: 0.9              # MVA = MW / power_factor
route_factor: 1.6              # route km for each straight-line km
min_route_km: 1.6              # the shortest connection allowed
max_route_km: 42               # the longest
hours: 87600                   # the horizon over which losses are paid: ten years
usd_per_kwh: 0.17              # price of lost energy
loss_factor: 0.42              # mean loss / peak loss

site_usd: 2000000              # a new site, before its transformers
transformers:                  # sizes on offer, and the price of one
  - {mva: 7.5, usd: 100000}
  - {mva: 15, usd: 150000}
  - {mva: 30, usd: 250000}
max_transformers: 6            # at a new site, all of one size
copper_loss_pu: 0.0083         # full-load loss = copper_loss_pu * MVA ^ copper_loss_exponent
copper_loss_exponent: -0.231
iron_loss_pu: 0.0023           # no-load loss = iron_loss_pu * MVA ^ iron_loss_exponent
iron_loss_exponent: -0.247

feeder_usd_per_km: 6500        # a new or changed connection, by route km
feeder_rating_mva: 10          # reported, not enforced
feeder_loss_pu_per_km: 0.0075  # at the rating
baseline_feeder_loss_kw: null  # peak feeder loss credited to today's network; null: compute it; 4866: the paper's

margin_km: 5                   # sites may lie this far outside the loads' bounding box
paper_margin_share: 0.1        # with encoding=paper: this share of the coordinate itself
penalty_usd: 1.0e+9            # in the search only: for each limit broken, and each km or MVA beyond it
