# @package _global_
problem:
  name: NYPA/Maragal_3
stop:
  maxiter: 16900
