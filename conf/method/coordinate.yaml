defaults:
  - /schema/coordinate@_here_
