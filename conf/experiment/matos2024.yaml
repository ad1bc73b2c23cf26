# @package _global_
# substation siting by crow search: Tables 3 to 25, the maps and the curves
defaults:
  - override /solver: csa

repeats: 5
polish: false
cost:
  baseline_feeder_loss_kw: 4866  # the convention in which the paper prints its totals

experiment:
  name: matos2024
  title: "Matos and Donadel 2024: substation siting by crow search"
  cases:
    - scenario=1,2,3,4,5 encoding=paper solver.clip=false
    - scenario=1,2,3,4,5 encoding=compact solver.clip=true
    - scenario=1,2,3,4,5 solver.published=true
