# `islands --help` lists the keys and their defaults.
defaults:
  - /schema/job@_here_
  - _self_
  - problem: demo
  - method: default
  - migration: default

hydra:
  job:
    name: islands
  # With microseconds, jobs that start together do not share a folder.
  run:
    dir: ${results}/outputs/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  sweep:
    dir: ${results}/multirun/${now:%Y-%m-%d}/${now:%H-%M-%S.%f}
  job_logging:
    loggers:
      matplotlib:
        level: WARNING
      # The job's log file has every event. The progress display shows those that matter.
      islands:
        handlers: [file]
        propagate: false
