# @package _global_
# Table 3 of the paper: seven SuiteSparse matrices, each for 10·max(m, d) iterations.
# They are downloaded once, unless problem.folder names a folder that holds them.
defaults:
  - override /problem: suitesparse

sweep: table3
problem:
  planted: true
stop:
  rtol: 1.0e-2
  gtol: 0.0

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      +experiment/case: ash292, ash331, ash608, illc1033, Maragal_2, Maragal_3, Maragal_4
      +experiment/method: rd_rademacher, rd_coordinate, rd_normal, tfqmr, cgs
