# Several methods at once: method=mixed 'method.methods=[pso,mec]', or just 'method=[pso,mec]'
defaults:
  - /schema/mixed@_here_
