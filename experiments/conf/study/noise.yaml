# The true error of the returned point under noise, against peers.
name: noise
dim: 5
functions: [1, 2, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 17, 18]  # of BBOB: smooth or mildly rough
instances: [1, 2, 3]
budget: 10000
bowls: 15
bowl_budgets: [30, 60, 200]
bowl_contenders: [auto, COBYQA, random search]  # names from experiments/peers.py
quick:
  dim: 2
  functions: [1]
  instances: [1]
  budget: 300
  bowls: 2
  bowl_budgets: [20]
