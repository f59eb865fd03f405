defaults:
  - /schema/pso@_here_
