defaults:
  - /schema/generated@_here_
  - _self_

name: curob
function: 0
instance: 0
