# @package _global_
# What `islands` runs when no problem is named: a shifted Ackley function, on an archipelago large
# enough for Ray to pay. Other problems get the method's own default sizes.
defaults:
  - /schema/classic@problem
  - _self_

problem:
  name: ackley
  shift: 7.3
K: 128
nu: 256
