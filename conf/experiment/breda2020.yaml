# @package _global_
# p-median siting by Teitz and Bart: Tables 2 and 4 and Figures 5 to 7, on generated instances
defaults:
  - override /solver: teitz_bart

polish: false
solver:
  exact_limit_s: 8

hydra:
  sweeper:
    params:
      network.capacity_margin: 0.1,0.2,0.3  # the paper gives none
      solver.published: false,true
      solver.assignment: gillett_johnson,exact

experiment:
  name: breda2020
  title: "Breda and Mestria 2020: p-median siting, on generated instances"
  cases:  # the seed is the number of the paper's set of coordinates
    - network.points=100 scenario=10 network.max_cell_kva=200 network.seed=1
    - network.points=100 scenario=10 network.max_cell_kva=200 network.seed=2
    - network.points=100 scenario=10 network.max_cell_kva=200 network.seed=3
    - network.points=100 scenario=10 network.max_cell_kva=200 network.seed=4
    - network.points=100 scenario=10 network.max_cell_kva=200 network.seed=5
    - network.points=100 scenario=10 network.max_cell_kva=50 network.seed=6
    - network.points=100 scenario=10 network.max_cell_kva=100 network.seed=6
    - network.points=100 scenario=10 network.max_cell_kva=150 network.seed=6
    - network.points=100 scenario=10 network.max_cell_kva=200 network.seed=6
    - network.points=100 scenario=10 network.max_cell_kva=250 network.seed=6
    - network.points=50 scenario=10 network.max_cell_kva=200 network.seed=7
    - network.points=150 scenario=10 network.max_cell_kva=200 network.seed=8
    - network.points=175 scenario=10 network.max_cell_kva=200 network.seed=9
    - network.points=200 scenario=10 network.max_cell_kva=200 network.seed=10
    - network.points=225 scenario=10 network.max_cell_kva=200 network.seed=11
    - network.points=250 scenario=10 network.max_cell_kva=200 network.seed=12
    - network.points=275 scenario=10 network.max_cell_kva=200 network.seed=13
    - network.points=300 scenario=10 network.max_cell_kva=200 network.seed=14
    - network.points=325 scenario=10 network.max_cell_kva=200 network.seed=15
    - network.points=350 scenario=10 network.max_cell_kva=200 network.seed=16
    - network.points=375 scenario=10 network.max_cell_kva=200 network.seed=17
    - network.points=400 scenario=10 network.max_cell_kva=200 network.seed=18
    - network.points=425 scenario=10 network.max_cell_kva=200 network.seed=19
    - network.points=450 scenario=10 network.max_cell_kva=200 network.seed=20
    - network.points=475 scenario=10 network.max_cell_kva=200 network.seed=21
    - network.points=50 scenario=10 network.max_cell_kva=100 network.seed=22
    - network.points=150 scenario=10 network.max_cell_kva=150 network.seed=23
    - network.points=175 scenario=10 network.max_cell_kva=50 network.seed=24
    - network.points=200 scenario=10 network.max_cell_kva=250 network.seed=25
    - network.points=225 scenario=10 network.max_cell_kva=150 network.seed=26
    - network.points=250 scenario=10 network.max_cell_kva=100 network.seed=27
    - network.points=275 scenario=10 network.max_cell_kva=250 network.seed=28
    - network.points=300 scenario=10 network.max_cell_kva=100 network.seed=29
    - network.points=325 scenario=10 network.max_cell_kva=250 network.seed=30
    - network.points=350 scenario=10 network.max_cell_kva=50 network.seed=31
    - network.points=375 scenario=11 network.max_cell_kva=200 network.seed=17
    - network.points=375 scenario=11 network.max_cell_kva=250 network.seed=17
    - network.points=400 scenario=12 network.max_cell_kva=200 network.seed=18
    - network.points=400 scenario=12 network.max_cell_kva=250 network.seed=18
    - network.points=425 scenario=13 network.max_cell_kva=200 network.seed=19
    - network.points=425 scenario=13 network.max_cell_kva=250 network.seed=19
    - network.points=450 scenario=14 network.max_cell_kva=200 network.seed=20
    - network.points=450 scenario=14 network.max_cell_kva=250 network.seed=20
    - network.points=475 scenario=15 network.max_cell_kva=200 network.seed=21
    - network.points=475 scenario=15 network.max_cell_kva=250 network.seed=21
    - network.points=121 scenario=11 network.max_cell_kva=200 network.seed=32 network.new_loads_kva=[1,2,56]
    - network.points=169 scenario=13 network.max_cell_kva=200 network.seed=33 network.new_loads_kva=[1,2,56]
    - network.points=225 scenario=15 network.max_cell_kva=200 network.seed=34 network.new_loads_kva=[1,2,56]
    - network.points=289 scenario=17 network.max_cell_kva=200 network.seed=35 network.new_loads_kva=[1,2,56]
    - network.points=361 scenario=19 network.max_cell_kva=200 network.seed=36 network.new_loads_kva=[1,2,56]
