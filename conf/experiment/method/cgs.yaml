# @package _global_
defaults:
  - override /solver: cgs
