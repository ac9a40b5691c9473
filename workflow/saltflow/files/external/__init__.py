"""Reading NetCDF files that other programs wrote. May import `model` and below."""
