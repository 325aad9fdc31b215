# @package _global_
problem:
  m: 300
  d: 1200
  density: 0.1
