_target_: expt.solvers.scatter.ScatterSearch
name: scatter
psize: 50
b: 12
b1: 6
iterations: 3
patience: null
