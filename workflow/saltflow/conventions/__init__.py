"""What other people's names, units and dates mean. Planning imports `dates` and `text`, so they stay light."""
