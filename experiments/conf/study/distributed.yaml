# Kupidura, Rosiak and Trojanowski (2016): charge, a large GPU swarm, and rings of swarms.
name: distributed
functions: all
dim: 10
instances: [1, 2, 3]
iterations: 500
quick:
  functions: [1, 15]
  dim: 2
  instances: [1]
  iterations: 10
