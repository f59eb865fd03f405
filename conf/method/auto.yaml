defaults:
  - /schema/auto@_here_
