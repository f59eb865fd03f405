defaults:
  - /schema/cec2014@_here_
