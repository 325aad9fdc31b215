# @package _global_
# Table 1 of the paper: three random sparse problems, to a tolerance of 1e-2.
defaults:
  - override /problem: random

sweep: table1
stop:
  rtol: 1.0e-2
  gtol: 0.0
  maxiter: 10000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      +experiment/case: 300x1200, 1200x300, 600x600
      +experiment/method: >-
        sgdas_rademacher_constant, sgdas_rademacher_paper, rd_rademacher,
        sgdas_coordinate_constant, sgdas_coordinate_paper, rd_coordinate,
        sgdas_spherical_constant, sgdas_spherical_paper, rd_spherical,
        sgdas_normal_constant, sgdas_normal_paper, rd_normal,
        tfqmr, cgs
