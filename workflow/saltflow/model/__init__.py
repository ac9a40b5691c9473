"""The equations: grid, physics, elliptic solves, stability, `Solver` and its engines. May import `system`."""
