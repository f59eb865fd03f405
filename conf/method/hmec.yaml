defaults:
  - /schema/hmec@_here_
