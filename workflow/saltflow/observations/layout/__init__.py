"""Which fields of a sheet are observed values, and which give their times, places, errors and flags."""
