# Several objectives: COCO's bbob-biobj, WFG, and designs with constraints.
name: trade_offs
runs: 3  # of each of pymoo's problems
cases: [biobj_40, biobj_1000, biobj_10000, wfg_3, wfg_5, designs]
contenders: null  # in place of each case's own
all_cases:
  # The budget is for each variable.
  biobj_40: {budget: 40, dim: 5, every: 1, instances: [1, 2], contenders: [auto, Optuna TPE, fcmaes MODE]}
  biobj_1000: {budget: 1000, dim: 5, every: 1, instances: [1, 2], contenders: [auto, front, nsga2, fcmaes MODE]}
  biobj_10000: {budget: 10000, dim: 5, every: 1, instances: [1, 2], contenders: [auto, front, fcmaes MODE]}
  wfg_3: &wfg
    budget: 20000
    objectives: 3
    problems: [wfg1, wfg2, wfg3, wfg4, wfg5, wfg6, wfg7, wfg8, wfg9]
    contenders: [auto, pymoo NSGA-III, fcmaes MODE]
  wfg_5: {<<: *wfg, objectives: 5}
  designs:
    budget: 10000
    objectives: 0  # as each problem has them
    problems: [welded_beam, osy, tnk, carside, mw1, mw2, mw3, mw5, mw7, mw9, mw11, mw13]
    contenders: [auto, nsga2, pymoo NSGA-II]
  small: {budget: 300, objectives: 0, problems: [tnk], contenders: [auto, nsga2]}
quick:
  runs: 1
  cases: [small]
