"""Users' observations: CSV, CF NetCDF and DataFrames, and the entry point that takes them."""
