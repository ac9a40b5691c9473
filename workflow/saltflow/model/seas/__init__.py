"""How `Basin` answers where there are layers, a channel or land. docs/basins.md has the equations."""
