"""The equations: `Basin` and its operators, physics, stability, `Solver` and its engines. May import `system`."""
