# @package _global_
# Table 2 of the paper: the methods of Table 1 on two smaller problems, to a tolerance of 1e-5.
defaults:
  - table1
  - _self_

sweep: table2
stop:
  rtol: 1.0e-5
  maxiter: 500000

hydra:
  sweeper:
    params:
      +experiment/case: 200x100, 150x100
