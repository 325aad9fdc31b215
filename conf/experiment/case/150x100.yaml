# @package _global_
problem:
  m: 150
  d: 100
  density: 0.1
