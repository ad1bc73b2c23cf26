_target_: expt.solvers.csa.CrowSearch
name: csa
population: 100
iterations: 5
flight_length: 2.5
awareness_probability: 0.2
clip: true
