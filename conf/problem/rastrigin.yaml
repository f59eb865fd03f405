defaults:
  - /schema/classic@_here_
  - _self_

name: rastrigin
