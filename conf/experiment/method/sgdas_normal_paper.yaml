# @package _global_
defaults:
  - override /solver: sgdas
  - override /sampler: normal
  - override /step: paper
