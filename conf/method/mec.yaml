defaults:
  - /schema/mec@_here_
