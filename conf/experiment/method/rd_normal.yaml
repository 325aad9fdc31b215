# @package _global_
defaults:
  - override /solver: rd
  - override /sampler: normal
