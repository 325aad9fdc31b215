# @package _global_
# Table 4 of the paper and its three figures: inverse integration, run past the noise level.
defaults:
  - override /problem: invint

sweep: table4
semiconvergence: true
stop:
  rtol: 0.0
  gtol: 0.0
  noise_level: null
  maxiter: 150000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      +experiment/method: rd_spherical, rd_normal, rd_rademacher, rd_coordinate, landweber
