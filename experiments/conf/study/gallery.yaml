# The two-dimensional landscapes of docs/problems.md.
name: gallery
resolution: 120
quick:
  resolution: 5
