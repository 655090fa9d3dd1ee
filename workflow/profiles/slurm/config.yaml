# sphscan run config.yaml -- --workflow-profile slurm
# Threads, memory and time come from the rules. docs/guide/cluster.md shows how to name an account or a partition.
executor: slurm
jobs: 100
# Each further attempt gets the first one's memory and time again on top.
retries: 2
keep-going: true
latency-wait: 60
scheduler: greedy
