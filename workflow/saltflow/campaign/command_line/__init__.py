"""The `saltflow` command."""
