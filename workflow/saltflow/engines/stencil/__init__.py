"""The finite elements written out for the uniform mesh."""
