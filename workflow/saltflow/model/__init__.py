"""The equations: their terms, `Solver` and its engines, and guarded time stepping."""
