"""The finite elements written out for the uniform mesh. May import `model.grid` and `system`."""
