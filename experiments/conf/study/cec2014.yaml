# The protocol of the CEC 2014 competition.
name: cec2014
settings: {}  # keywords of minimize, as in +study.settings.method=mec
functions: all
dims: [10, 30, 50, 100]
runs: 51
budget: 10000  # evaluations for each dimension
data: null
journal: outputs/studies/cec2014/journal  # finished runs are kept here, and not run again
quick:
  functions: [1, 23]
  dims: [10]
  runs: 3
  budget: 100
