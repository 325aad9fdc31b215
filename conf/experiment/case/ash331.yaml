# @package _global_
problem:
  name: HB/ash331
stop:
  maxiter: 3310
