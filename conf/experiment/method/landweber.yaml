# @package _global_
defaults:
  - override /solver: landweber
