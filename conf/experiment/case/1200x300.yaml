# @package _global_
problem:
  m: 1200
  d: 300
  density: 0.1
