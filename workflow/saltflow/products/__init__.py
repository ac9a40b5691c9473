"""What a campaign delivers: variables in the user's units, merged ensembles, scores and verdicts."""
