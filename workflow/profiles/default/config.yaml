# Applied to every run.
scheduler: greedy # the default solves an integer program before each job, which takes longer than a particle
rerun-incomplete: true
show-failed-logs: true
