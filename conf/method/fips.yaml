defaults:
  - /schema/fips@_here_
