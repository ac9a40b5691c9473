"""What other people's names, units and dates mean. Planning imports `dates` and `durations`, so they stay light."""
