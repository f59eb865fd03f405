# compare_bbob with a small budget, and the peers that are made for one.
defaults:
  - compare_bbob
  - _self_
contenders: [auto, SLSQP, COBYQA, lq-CMA-ES, Optuna TPE]
dims: [10]
ablations: ["auto, no quadratic model", quadratic, "auto, no BFGS", "auto, no coordinate search", "auto, no CMA-ES", "auto, no migration"]
budget: 20
