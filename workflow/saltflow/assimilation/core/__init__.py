"""Filters for any model: they know a step, an observation operator and their errors. States are `[member, value]`."""
