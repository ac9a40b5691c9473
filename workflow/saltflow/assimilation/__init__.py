"""From observations to analyses: operators and filters. May import `ensemble` and below."""
