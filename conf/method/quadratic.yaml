defaults:
  - /schema/quadratic@_here_
