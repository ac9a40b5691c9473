"""What a file's names and attributes mean: variables, axes, units and dates."""
