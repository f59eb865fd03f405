# Designs with constraints, fits and smooth functions, with few calls. Optuna's GP needs PyTorch.
name: costly
runs: 10
cases: [cec2006_300, cec2006_2000, bbob_constrained, fits, smooth]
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
quick:
  runs: 1
  cases: [fits]
