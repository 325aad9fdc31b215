# @package _global_
problem:
  name: HB/illc1033
stop:
  maxiter: 10330
