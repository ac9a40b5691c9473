"""From a config to running jobs, and the command line. May import the whole library; nothing imports it."""
