defaults:
  - /schema/lshade@_here_
