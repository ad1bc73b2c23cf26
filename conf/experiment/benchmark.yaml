# @package _global_
# every general solver on every benchmark, at one budget
budget: 20000
repeats: 10

experiment:
  name: benchmark
  title: "Every general solver on every benchmark"
  cases:
    - benchmark=glob(*) solver=csa,aco,scatter,random,sa,ga,pso,de,gwo,cmaes
