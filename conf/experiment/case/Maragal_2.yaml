# @package _global_
problem:
  name: NYPA/Maragal_2
stop:
  maxiter: 5550
