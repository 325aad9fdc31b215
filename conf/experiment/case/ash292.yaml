# @package _global_
problem:
  name: HB/ash292
stop:
  maxiter: 2920
