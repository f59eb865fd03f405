# One method over BBOB, with COCO's own data folder and report.
name: bbob
settings: {}  # keywords of minimize, as in +study.settings.method=mec
functions: all
dims: [2, 3, 5, 10]
instances: [1, 2, 3, 4, 5]
budget: 10000  # evaluations for each dimension
cocopp: true
quick:
  functions: [1, 3]
  dims: [2]
  instances: [1, 2]
  budget: 300
