# Long runs on ESA's trajectory problems. The names are those of experiments/peers.py.
name: trajectories
contenders: [auto, fcmaes retry]
problems: [Cassini1, Cassini2]  # classes of fcmaes.astro
runs: 3
budget: 3000000
journal: outputs/studies/trajectories/journal  # remove it after changing a method
quick:
  runs: 1
  budget: 4000
