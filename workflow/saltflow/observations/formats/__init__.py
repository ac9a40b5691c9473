"""CSV, CF NetCDF and DataFrames, each read into one table."""
