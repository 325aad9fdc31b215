# @package _global_
defaults:
  - override /solver: sgdas
  - override /sampler: spherical
  - override /step: constant
