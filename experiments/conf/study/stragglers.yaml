# What workers reach on BBOB in a given time, if evaluations take uneven times.
name: stragglers
workers: 32
durations: 150  # the time, in mean evaluations
sigma: 0.5      # of the log-normal times
one_in: 50      # so many evaluations has one that takes `factor` times as long
factor: 20
dim: 10
functions: all
instances: [1, 2, 3, 4, 5]
contenders:
  - auto, asynchronous
  - pso, asynchronous
  - auto, concurrency = W
  - auto, if all times were equal
  - pycma
  - Optuna TPE  # takes minutes for each run
quick:
  workers: 4
  durations: 10
  dim: 2
  functions: [1, 3]
  instances: [1]
  contenders: ["auto, asynchronous", "auto, concurrency = W"]
