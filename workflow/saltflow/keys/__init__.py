"""The values that users' keys take, and the wording of their faults."""
