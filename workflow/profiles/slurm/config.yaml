# ./run --profile workflow/profiles/slurm ...
# Partition, account, MPI launcher and resources are under `cluster` in the config.
executor: slurm
jobs: 200
retries: 2 # a retry doubles the memory or the run time, if that ran out
latency-wait: 60
