# Your own function: problem.objective=model.py:cost 'problem.bounds=[[0,1],[-5,5]]'
defaults:
  - /schema/custom@_here_
