"""The paths, settings and cost of each stage. May import `config`, but lightly: every job imports its stage."""
