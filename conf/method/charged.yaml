defaults:
  - /schema/charged@_here_
