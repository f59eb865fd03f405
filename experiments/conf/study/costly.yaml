# Designs with constraints, fits, smooth functions and mixed variables, with few calls. Optuna's GP needs PyTorch.
name: costly
runs: 10
cases: [cec2006_300, cec2006_2000, bbob_constrained, fits, smooth, mixed, mixint_100, mixint_2000]
contenders: null  # in place of each case's own
all_cases:
  cec2006_300: {kind: cec2006, budget: 300, contenders: [auto, "auto, no sqp", SLSQP, COBYQA]}
  cec2006_2000: {kind: cec2006, budget: 2000, contenders: [auto, "auto, no sqp", SLSQP]}
  bbob_constrained: {kind: bbob_constrained, budget: 500, contenders: [auto, "auto, no sqp", SLSQP]}
  fits: {kind: fits, budget: 200, contenders: [auto, "auto, no gauss_newton", least_squares]}
  smooth:
    kind: smooth
    budget: 60
    contenders: [auto, "auto, no surrogate", "auto, no quadratic", Optuna GP]
  mixed: {kind: mixed, budget: 120, contenders: [auto, "auto, no surrogate", "auto, no mutation", Optuna TPE, random search]}
  mixint_100: {kind: bbob_mixint, budget: 1000, contenders: [auto, "auto, no mutation", pycma]}
  mixint_2000: {kind: bbob_mixint, budget: 20000, contenders: [auto, pycma]}
quick:
  runs: 1
  cases: [fits]
