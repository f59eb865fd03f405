# Yamchenko and Andrusenko (2016): PSO, FIPS and DSPSO.
name: fips
starts: 100
size: 80
horizon: 10000
stall: 20
stall_tol: 1e-6
accuracy: 1e-2  # the paper gives none
dims: [2, 4, 8, 16]
inertias: [0.7298, stepped]
quick:
  starts: 2
  dims: [2, 4]
  horizon: 100
