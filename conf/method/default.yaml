# PSO, or auto for your own problem if nothing that you set presumes PSO.
defaults:
  - /schema/pso@_here_
