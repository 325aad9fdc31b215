# @package _global_
defaults:
  - override /solver: sgdas
  - override /sampler: rademacher
  - override /step: constant
