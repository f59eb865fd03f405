# Karpenko and Seliverstov (2010), figures 1 to 6, and move against replication.
name: gipso
functions: [sphere, ackley, rastrigin, rosenbrock]
starts: 30
iterations: 1000
dim: 16  # where the paper gives none
islands: [1, 2, 4, 8, 16, 32]
sizes: [2, 4, 8, 16, 32]
accuracy: 1e-2
timed_islands: [1, 2, 4, 8, 16, 32, 64, 128, 256]
timed_starts: 7
quick:
  functions: [sphere, rastrigin]
  starts: 2
  iterations: 60
  islands: [1, 4]
  sizes: [2, 8]
  timed_islands: [16, 32]
  timed_starts: 1
