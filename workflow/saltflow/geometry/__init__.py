"""The shape of the sea: `Basin`, its coasts and layers, and its operators. docs/basins.md has the equations."""
