defaults:
  - _self_
  - study: ???

size: full  # or quick: the study's `quick` keys then replace their namesakes
executor: ray
workers: null
seed: 0
tracking: true  # or false, or a URI
experiment: studies

hydra:
  job:
    name: study
  run:
    dir: outputs/studies/${study.name}/${now:%Y-%m-%d_%H-%M-%S}
  job_logging:
    root:
      level: WARNING
