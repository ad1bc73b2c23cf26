_target_: expt.solvers.csa.CrowSearch
name: csa
population: 100
iterations: 5
flight_length: 3.92
awareness_probability: 0.04405
clip: true
