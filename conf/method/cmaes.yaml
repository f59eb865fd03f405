defaults:
  - /schema/cmaes@_here_
