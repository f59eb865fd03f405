defaults:
  - /schema/generated@_here_
  - _self_

name: bbob
function: 1
instance: 1
