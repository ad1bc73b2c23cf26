# @package _global_
# expansion by scatter search: Tables IX to XV
defaults:
  - override /solver: scatter

repeats: 20
polish: false
encoding: paper

experiment:
  name: padua2015
  title: "Pádua et al. 2015: network expansion by scatter search"
  cases:
    - solver.iterations=100 solver.patience=50 solver.psize=100,150 solver.b=10 solver.b1=5
    - solver.iterations=100 solver.patience=50 solver.psize=100,150 solver.b=12 solver.b1=6
    - solver.iterations=100 solver.patience=50 solver.psize=100,150 solver.b=14 solver.b1=7
    - solver.iterations=200 solver.patience=75 solver.psize=100,150 solver.b=10 solver.b1=5
    - solver.iterations=200 solver.patience=75 solver.psize=100,150 solver.b=12 solver.b1=6
    - solver.iterations=200 solver.patience=75 solver.psize=100,150 solver.b=14 solver.b1=7
    # The paper's settings and penalties. Its genome seldom keeps the limits of 417 buses, so the polish follows.
    - >-
      network=bernal417 repeats=1 polish=true solver.psize=100 solver.b=12 solver.b1=5
      cost.penalty_per_a=10000 cost.penalty_per_kva=1000 cost.penalty_per_pu=100000
    # As published. Its Table VIII has no penalty for voltage: one this small only marks a plan as not feasible.
    - >-
      solver.published=true cost.penalty_per_pu=1e-9
      solver.iterations=100 solver.patience=50 solver.psize=100,150 solver.b=10 solver.b1=5
    - >-
      solver.published=true cost.penalty_per_pu=1e-9
      solver.iterations=100 solver.patience=50 solver.psize=100,150 solver.b=12 solver.b1=6
    - >-
      solver.published=true cost.penalty_per_pu=1e-9
      solver.iterations=100 solver.patience=50 solver.psize=100,150 solver.b=14 solver.b1=7
    - >-
      solver.published=true cost.penalty_per_pu=1e-9
      solver.iterations=200 solver.patience=75 solver.psize=100,150 solver.b=10 solver.b1=5
    - >-
      solver.published=true cost.penalty_per_pu=1e-9
      solver.iterations=200 solver.patience=75 solver.psize=100,150 solver.b=12 solver.b1=6
    - >-
      solver.published=true cost.penalty_per_pu=1e-9
      solver.iterations=200 solver.patience=75 solver.psize=100,150 solver.b=14 solver.b1=7
    - >-
      solver.published=true network=bernal417 repeats=1 solver.psize=100 solver.b=12 solver.b1=5
      cost.penalty_per_a=10000 cost.penalty_per_kva=1000 cost.penalty_per_pu=100000
