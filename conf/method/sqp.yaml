defaults:
  - /schema/sqp@_here_
