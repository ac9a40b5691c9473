"""Numbers that say how good the flow, the scheme and the forecasts are. May import `files` and below."""
