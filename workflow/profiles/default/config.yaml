# Applied to every run.
scheduler: greedy # the default solves an integer program before each job, which takes longer than a member
scheduler-subsample: 100 # choosing among thousands of ready members does too
show-failed-logs: true
