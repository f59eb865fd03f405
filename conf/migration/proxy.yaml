defaults:
  - /schema/migration@_here_
  - _self_

kind: proxy
