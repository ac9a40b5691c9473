"""A source's wind, steady or changing."""
