"""A wind that changes, from files with any grid and times."""
