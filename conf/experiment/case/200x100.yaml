# @package _global_
problem:
  m: 200
  d: 100
  density: 0.02
