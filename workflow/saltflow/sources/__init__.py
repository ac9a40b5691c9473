"""Other programs' gridded files, and `open_flow`."""
