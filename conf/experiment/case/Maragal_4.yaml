# @package _global_
problem:
  name: NYPA/Maragal_4
stop:
  maxiter: 19640
