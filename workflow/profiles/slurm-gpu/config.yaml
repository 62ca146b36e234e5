# Set the account and partition in your config, as `cluster: {account: ..., partition: ...}`.
executor: slurm
jobs: 100
latency-wait: 60
rerun-incomplete: true
# Each retry asks for more time and memory, and carries on from the last checkpoint.
retries: 5
# The most GPUs in use at once. Naming this resource makes the solver's jobs ask for them.
resources:
  gpu: 64
