# Our methods and the peers on BBOB. The names are those of experiments/peers.py.
name: compare_bbob
contenders: [auto, cmaes, pycma BIPOP, minionpy jSO]
dims: [5, 10, 20]
ablation_dim: 10
ablations: [lshade, pso, "auto, no BFGS", "auto, no coordinate search", "auto, no CMA-ES", "auto, no L-SHADE", "auto, no retries", "auto, no steering", "auto, no migration"]
functions: all
instances: [1, 2, 3, 4, 5]
budget: 10000  # evaluations for each dimension
journal: outputs/studies/compare_bbob/journal  # remove it after changing a method
quick:
  dims: [2]
  ablation_dim: 2
  functions: [1, 3]
  instances: [1]
  budget: 100
