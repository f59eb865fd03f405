# Sakharov, Karpenko and Velisevich: HMEC's three figures, and the Sphere check.
name: hmec
functions: [4, 6, 7, 10]
dims: [2, 10]
parts: [2, 5, 10, 25, 40]
starts: 8
size: 20
iterations: 50  # the limit that the paper gives for its figure 3
accuracy: 1e-2  # the paper gives none
sphere_dim: 2  # nor this
sphere_iterations: 1000
sphere_starts: 4
quick:
  functions: [4, 7]
  dims: [2]
  parts: [2, 5]
  starts: 2
  iterations: 3
  sphere_iterations: 3
  sphere_starts: 1
