"""Two implementations of one discretisation."""
