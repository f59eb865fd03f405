# The method's own choice: none for hmec, else replicate.
defaults:
  - /schema/migration@_here_
  - _self_

kind: default
