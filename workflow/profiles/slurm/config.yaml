# Set the account and partition in your config, as `cluster: {account: ..., partition: ...}`.
executor: slurm
jobs: 100
latency-wait: 60
rerun-incomplete: true
# Each retry asks for more time and memory, and carries on from the last checkpoint.
retries: 5
