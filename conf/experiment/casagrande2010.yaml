# @package _global_
# capacitors and taps by ant colony: Tables 1 to 9
defaults:
  - override /solver: aco

repeats: 10
polish: false

experiment:
  name: casagrande2010
  title: "Casagrande et al. 2010: capacitors and taps by ant colony"
  cases:
    - cost=capacitors,capacitors_install,capacitors_taps solver.random_ants=true solver.stop_at_second_convergence=true
    - cost=capacitors,capacitors_install,capacitors_taps solver.random_ants=false solver.stop_at_second_convergence=false
    - cost=capacitors,capacitors_install,capacitors_taps solver.published=true
