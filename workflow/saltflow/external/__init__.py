"""Reading NetCDF files that other programs wrote."""
