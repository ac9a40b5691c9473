"""Water of any shape, on any grid: coasts, islands, open edges and channels, and the map that makes it flat."""
