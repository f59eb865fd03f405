# Our default and the peers on CEC 2014. The names are those of experiments/peers.py.
name: compare_cec
contenders: [auto, lshade, pycma BIPOP, SciPy DE, pygmo PSO]
dims: [10, 30]
ablation_dim: 30
ablations: ["auto, no BFGS", "auto, no coordinate search", "auto, no CMA-ES", "auto, no L-SHADE", "auto, no retries", "auto, no steering", "auto, no migration"]
functions: all
runs: 5
budget: 10000  # evaluations for each dimension
journal: outputs/studies/compare_cec/journal  # remove it after changing a method
quick:
  dims: [10]
  ablation_dim: 10
  functions: [1, 9]
  runs: 3
  budget: 60
