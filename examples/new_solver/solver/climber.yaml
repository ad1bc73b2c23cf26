# @package _global_
solver:
  _target_: climber.Climber
  children: 20
  changed_genes: 2.0  # in a child, on average

tune:
  space:
    changed_genes: {low: 1.0, high: 6.0}
