defaults:
  - /schema/bfgs@_here_
