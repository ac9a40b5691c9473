"""Numbers that say how good the flow, the calibration, the scheme and the forecasts are."""
