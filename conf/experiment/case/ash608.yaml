# @package _global_
problem:
  name: HB/ash608
stop:
  maxiter: 6080
