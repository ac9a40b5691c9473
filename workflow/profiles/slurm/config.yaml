# ./run --profile workflow/profiles/slurm ...
# Partition, account, MPI launcher and resources are under `cluster` in the config.
executor: slurm
jobs: 200
retries: 2 # memory and run time double with each
latency-wait: 60
