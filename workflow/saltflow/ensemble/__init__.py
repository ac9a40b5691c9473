"""From noise to forecasts: noise paths, members and hindcasts. May import `calibration` and below."""
