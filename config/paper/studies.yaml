# The studies at the paper's own lengths. The timings need a machine or a GPU with 24 GB.
studies:
  iterations: 300
  largest: 1e9
