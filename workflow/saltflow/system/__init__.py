"""Whole-file writes, the cache, file patterns and leases. Imports only the errors."""
