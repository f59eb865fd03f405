defaults:
  - /schema/retry@_here_
