# @package _global_
defaults:
  - override /solver: sgdas
  - override /sampler: coordinate
  - override /step: constant
