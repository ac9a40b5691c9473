# Observations, and the filters that assimilate them.
