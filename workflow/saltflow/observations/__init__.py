"""Providers' observations, from their files to screened rows in the model's units."""
