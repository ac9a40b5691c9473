"""Campaigns and other models' flows from Python, in SI units."""
