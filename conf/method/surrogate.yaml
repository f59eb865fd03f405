defaults:
  - /schema/surrogate@_here_
