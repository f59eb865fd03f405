# What W workers reach on BBOB in so many rounds of evaluations, with and without concurrency.
name: rounds
shapes: [[16, 200], [64, 200], [256, 100]]  # W, and the rounds
dim: 10
functions: all
instances: [1, 2, 3, 4, 5]
quick:
  shapes: [[8, 10]]
  dim: 2
  functions: [1, 3]
  instances: [1]
