_target_: expt.solvers.csa.CrowSearch
name: csa
population: 100
iterations: 20
flight_length: 3.9196691515686712
awareness_probability: 0.044054071549431834
clip: true
