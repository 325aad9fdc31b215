# @package _global_
problem:
  m: 600
  d: 600
  density: 0.5
