_target_: expt.solvers.csa.CrowSearch
name: csa
population: 100
iterations: 20
flight_length: 2.6899421045197176
awareness_probability: 0.013648004471023089
clip: true
