"""Whole-file writes, paths, memos, leases and SLURM's clients. Imports only the errors."""
