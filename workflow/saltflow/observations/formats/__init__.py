"""CSV, NetCDF and DataFrames, each opened as one sheet of named fields, and the text in them."""
