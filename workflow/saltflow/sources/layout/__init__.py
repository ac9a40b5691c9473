"""Where the values lie: positions, sizes, walls and levels."""
