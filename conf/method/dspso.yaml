defaults:
  - /schema/dspso@_here_
