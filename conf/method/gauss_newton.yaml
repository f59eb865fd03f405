defaults:
  - /schema/gauss_newton@_here_
